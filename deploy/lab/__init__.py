"""A test network in namespaces of its own, for the demo, the end-to-end tests and the benchmarks."""
