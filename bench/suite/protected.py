"""Calls from phones that are registered over IPsec, against the same without it."""

from lab.node import Json

from .results import Results, ratio
from .rig import sosrouter
from .traffic import FLAT_OUT, cost_of_a_call, deliveries

# The router's first choice, the only pair that some handsets offer, and the fastest pair.
CASES = [("memif", "hmac-sha-1-96/aes-cbc"), ("memif", "hmac-md5-96/null"), ("memif", "null/aes-gcm")]
CASES += [("af_xdp", "hmac-sha-1-96/aes-cbc")]


def registered_run(results: Results, driver: str, suite: str, **options: float) -> Json:
    phones = results.scaled(100000)
    with sosrouter(driver, tables={"registrations": 2 * phones}) as router:
        return router.load(registered=phones, **({"ipsec": suite} if suite else {}), **options)


def microseconds_a_call(results: Results, driver: str, suite: str) -> float:
    calls = results.scaled(50000)
    run = registered_run(results, driver, suite, calls=calls)
    return cost_of_a_call(run, calls, "busy_s" if driver == "memif" else "cpu_s")


def protected_calls(results: Results) -> None:
    """Calls inside ESP, with 100,000 phones registered"""
    cases = CASES[:1] if results.short else CASES
    costs: dict[tuple[str, str], list[float]] = {}
    for _ in range(min(results.rounds, 3)):
        for case in sorted({*cases, *((driver, "") for driver, _ in cases)}):
            costs.setdefault(case, []).append(microseconds_a_call(results, *case))
    for driver, suite in cases:
        name = f"CPU for a call with {suite} over that of a plain one, "
        name += "without kernel I/O" if driver == "memif" else "over veths"
        results.add(ratio(name, costs[driver, suite], costs[driver, ""], "µs", at_most=3))

    calls = results.scaled(10000)
    runs = [
        registered_run(results, "af_xdp", "hmac-md5-96/null", calls=calls, rate=2000, storm=FLAT_OUT)
        for _ in range(min(results.rounds, 3))
    ]
    results.add(deliveries(f"protected INVITEs delivered on their first datagram, of {calls:,}", runs, calls))
