"""The real dataplane under the load generator, taking turns with its peers."""

from collections import Counter
from typing import Callable, ContextManager

from lab.network import LabError
from lab.node import Json

from .results import Measure, Results, ratio
from .rig import Router, kamailio, sosrouter, stop_testpmd, testpmd

FLAT_OUT = 1e9
ROUTERS: dict[str, Callable[[], ContextManager[Router]]] = {"sosrouter": sosrouter, "Kamailio": kamailio}


def microseconds_a_call(router: Router, calls: int, *costs: str) -> list[float]:
    router.load(calls=calls // 2)  # until its tables and pages are in use
    run = router.load(calls=calls)
    return [cost_of_a_call(run, calls, cost) for cost in costs]


def microseconds_to_forward_a_call(calls: int) -> float:
    """What testpmd needs for the seven frames, in its turns that had work."""
    with testpmd() as router:
        run = router.load(calls=calls, forwarder=1)
        return cost_of_a_call({**run, "busy_s": stop_testpmd(router.process)}, calls, "busy_s")


def cost_of_a_call(run: Json, calls: int, cost: str) -> float:
    """In microseconds."""
    if run["completed"] < 0.99 * calls or run.get("records_lost"):
        raise LabError(f"too few calls were completed and recorded: {run}")
    return float(run[cost] / run["completed"] * 1e6)


def whole_calls(results: Results) -> None:
    """CPU for a whole emergency call, against Kamailio"""
    rounds = []
    for _ in range(results.rounds):
        with sosrouter() as router:
            costs = microseconds_a_call(router, results.scaled(50000), "cpu_s", "busy_s", "services_s")
        with kamailio() as router:
            costs += microseconds_a_call(router, results.scaled(8000), "cpu_s")
        with sosrouter("memif") as router:
            costs += microseconds_a_call(router, results.scaled(150000), "busy_s")
        rounds.append([*costs, microseconds_to_forward_a_call(results.scaled(50000))])
    veth, dataplane, services, peer, memory, floor = (list(column) for column in zip(*rounds))
    name = "the dataplane's CPU for a call over veths, over testpmd's for the same seven frames"
    results.add(ratio(name, dataplane, floor, "µs", at_most=1.5))
    results.add(Measure("of that, in the threads that save the call and pass on its record", "µs", services))
    results.add(ratio("Kamailio's over testpmd's, which no router over veths can better", peer, floor, "µs"))
    results.add(ratio("CPU for a call over veths, in all processes: Kamailio's over ours", peer, veth, "µs", 3))
    results.add(ratio("the same for our dataplane without kernel I/O", peer, memory, "µs", 20))


def ordinary_messages(results: Results) -> None:
    """Ordinary messages a second, against testpmd"""

    def rate(router: Router, **options: float) -> float:
        run = router.load(storm_window=256, seconds=results.scaled(2000) / 1000, **options)
        return float(run["registers_forwarded"] / run["seconds"])

    ours, peer, memory = [], [], []
    for _ in range(results.rounds):
        with sosrouter() as router:
            ours.append(rate(router))
        with testpmd() as router:
            peer.append(rate(router, forwarder=1))
        with sosrouter("memif") as router:
            memory.append(rate(router))
    results.add(ratio("REGISTERs forwarded a second: ours over testpmd's frames", ours, peer, "a second", 0.7))
    results.add(Measure("REGISTERs forwarded without kernel I/O", "a second", memory))


def losses_of(run: Json) -> Counter[str]:
    """Where the INVITEs that a sosrouter did not deliver were lost."""
    shed, routed = int(run["dropped_overload_emergency"]), int(run["emergency_requests"])
    unseen = max(0, run["calls"] - routed - shed)
    in_queue = min(unseen, int(run["frames_missed"]))
    unsent = min(unseen - in_queue, run["frames_unsent"])
    return Counter(
        {
            "in its full receive queue": in_queue,
            "in the generator": unsent,
            "before it, with no counter": unseen - in_queue - unsent,
            "shed as beyond their source's share": min(shed, run["calls"] - routed),
            "after it had routed them": routed - run["delivered"],
        }
    )


def deliveries(name: str, runs: list[Json], target: int | None) -> Measure:
    storms = [run["registers_sent"] / run["seconds"] for run in runs]
    detail = f"in a storm of {min(storms):,.0f} to {max(storms):,.0f} a second"
    losses = sum((losses_of(run) for run in runs if "frames_missed" in run), Counter[str]())
    detail += "".join(f"; in all rounds {count:,} lost {where}" for where, count in losses.items())
    for kind, has_lost in (("with", True), ("without", False)):
        stolen = [run["stolen_s"] * 1e3 for run in runs if (run["delivered"] < run["calls"]) == has_lost]
        if stolen:
            detail += f"; steal time in {len(stolen)} rounds {kind} a loss: {min(stolen):.0f} to {max(stolen):.0f} ms"
    return Measure(name, "calls", [run["delivered"] for run in runs], target, detail=detail)


def largest_common_storm(results: Results) -> float:
    """A little less than the generator can send to either router. Receiving for one takes more of its CPU."""
    rates = []
    for start in ROUTERS.values():
        with start() as router:
            run = router.load(calls=results.scaled(4000), rate=2000, storm=FLAT_OUT)
        rates.append(float(run["registers_sent"] / run["seconds"]))
    return 0.9 * min(rates)


def register_storm(results: Results) -> None:
    """Emergency calls during a REGISTER storm that meets a router which has just started, against Kamailio"""
    calls, storm = results.scaled(10000), largest_common_storm(results)
    routers = dict(ROUTERS, testpmd=testpmd)
    runs: dict[str, list[Json]] = {name: [] for name in routers}
    for _ in range(results.noisy_rounds):
        for name, start in routers.items():
            with start() as router:
                runs[name].append(router.load(calls=calls, rate=2000, storm=storm, forwarder=int(name == "testpmd")))
    for name, rounds in runs.items():
        target = calls if name == "sosrouter" else None
        results.add(deliveries(f"INVITEs that {name} delivers on their first datagram, of {calls:,}", rounds, target))
    ours, peer = ([(run["delay_p99_ns"] or 0) / 1e6 for run in runs[name]] for name in ROUTERS)
    results.add(ratio("99th-percentile delay of those: Kamailio's over ours", peer, ours, "ms", 20))


def tcp_storm(results: Results) -> None:
    """Emergency calls on new connections during a TCP storm"""
    calls = results.scaled(1000)
    runs = []
    for _ in range(results.rounds):
        with sosrouter() as router:
            runs.append(router.load_over_tcp(calls))
    connections, requests = (
        min(run[key] / run["seconds"] for run in runs) for key in ("storm_connections", "registers_sent")
    )
    results.add(
        Measure(
            f"calls on new connections that complete, of {calls:,}",
            "calls",
            [run["completed"] for run in runs],
            calls,
            detail=f"among at least {connections:,.0f} connections and {requests:,.0f} requests a second",
        )
    )


def curves(results: Results) -> None:
    """Delay against load, and delivery against the size of the storm"""
    for name, start in ROUTERS.items():
        with start() as router:
            rates = [500, 2000] if results.short else [500, 1000, 2000, 4000, 8000, 12000, 16000, 24000]
            results.curves.setdefault("load", {})[name] = [
                router.load(calls=results.scaled(2 * rate), rate=rate) for rate in rates
            ]
        with start() as router:
            storms = [0, FLAT_OUT] if results.short else [0, 20e3, 40e3, 80e3, 120e3, 160e3, FLAT_OUT]
            results.curves.setdefault("storm", {})[name] = [
                router.load(calls=results.scaled(2000), rate=1000, storm=storm) for storm in storms
            ]
