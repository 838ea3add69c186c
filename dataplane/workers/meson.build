# A library of its own, so that the tests can link it without DPDK.
overload = declare_dependency(
  link_with: static_library('overload', 'overload/admission.cpp', dependencies: [headers['workers'], engine]),
  dependencies: [headers['workers'], engine],
)

# A library of its own, since the load generator uses it too.
crypto_device = declare_dependency(
  link_with: static_library(
    'crypto-device',
    'crypto_device.cpp',
    cpp_args: '-DALLOW_EXPERIMENTAL_API', # the only way to make a session pool
    dependencies: [headers['workers'], packets, dpdk],
  ),
  dependencies: [headers['workers'], packets],
)

workers_needs = [headers['workers'], overload, crypto_device, services, dpdk, cpp.find_library('rte_net_bond')]
workers_library = static_library(
  'workers',
  files(
    'bond.cpp',
    'card.cpp',
    'device.cpp',
    'eal.cpp',
    'egress.cpp',
    'ingress.cpp',
    'pending_files.cpp',
    'rcu.cpp',
    'shared_resources.cpp',
    'worker.cpp',
  ),
  cpp_args: '-DALLOW_EXPERIMENTAL_API', # the only way to hear that the kernel wants a card back
  dependencies: workers_needs,
)
workers = declare_dependency(link_with: workers_library, dependencies: workers_needs)
