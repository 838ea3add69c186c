"""The most calls a second that a router carries with none lost."""

import math
import os
from typing import Callable

from lab.network import LabError
from lab.node import Json

from .results import Results, ratio
from .rig import ROUTER_CPUS, Router, kamailio, sosrouter, testpmd
from .usage import threads_of

TARGETS = {"udp": 5, "tcp": 2}


def offer_to(router: Router, transport: str, calls: int, rate: int) -> Json:
    return router.load(calls=calls, rate=rate) if transport == "udp" else router.load_over_tcp(calls, rate)


def ours(transport: str, calls: int, rate: int) -> Json:
    with sosrouter() as router:
        router.process.wait_for_output("memory is in place")
        for thread in threads_of(router.process):  # those that serve TCP belong on the one CPU too
            os.sched_setaffinity(int(thread.name), ROUTER_CPUS[:1])
        return offer_to(router, transport, calls, rate)


def kamailios(transport: str, calls: int, rate: int) -> Json:
    with kamailio(*["-A", "WITH_TCP"] * (transport == "tcp")) as router:
        return offer_to(router, transport, calls, rate)


def testpmds(_: str, calls: int, rate: int) -> Json:
    with testpmd() as router:
        return router.load(calls=calls, rate=rate, forwarder=1)


def highest_rate(results: Results, transport: str, offer: Callable[[str, int, int], Json]) -> float:
    """To within 5 %. For two seconds every call must be completed and recorded, and no INVITE wait for 500 ms.

    Each try has a new router, since an overloaded one goes on repeating messages.
    """
    ceiling = 32000.0 if transport == "tcp" else 128000.0
    low, high = 500.0, ceiling
    for _ in range(1 if results.short else 7):
        rate = int(math.sqrt(low * high))
        calls = results.scaled(2 * rate)
        run = offer(transport, calls, rate)
        is_carried = run["completed"] == calls and not run.get("records_lost") and run["delay_max_ns"] < 500e6
        low, high = (rate, high) if is_carried else (low, rate)
    if high == ceiling and not results.short:
        raise LabError(f"every rate up to {low} calls a second was carried, so the search's ceiling is too low")
    return low


def rate_that_linux_allows(results: Results, rate: int) -> float:
    """The calls for each second that our CPU spends in Linux, at that rate over TCP."""
    run = ours("tcp", results.scaled(2 * rate), rate)
    return float(run["completed"] / max(run["kernel_s"], 1 / os.sysconf("SC_CLK_TCK")))


def capacity(results: Results) -> None:
    """The most calls a second with none lost, on one CPU, against Kamailio"""
    for transport, target in TARGETS.items():
        offers = [ours, kamailios] + [testpmds] * (transport == "udp")
        rounds = [[highest_rate(results, transport, each) for each in offers] for _ in range(min(results.rounds, 3))]
        own, peer, *ceilings = (list(column) for column in zip(*rounds))
        name = f"the most calls a second over {transport.upper()} with none lost"
        results.add(ratio(f"{name}: ours over Kamailio's", own, peer, "a second", target))
        for ceiling in ceilings:
            results.add(ratio(f"{name}: testpmd's over Kamailio's", ceiling, peer, "a second"))
        if transport == "tcp":
            bounds = [rate_that_linux_allows(results, int(rate)) for rate in own]
            results.add(ratio(f"{name}: ours if only Linux took time, over Kamailio's", bounds, peer, "a second"))
