"""Calls between two SIPps, at a rate that leaves both routers idle most of the time."""

import os
from typing import Callable

from lab.network import LabError, Network
from lab.node import Node
from lab.pcrf import RELAY, rx_settings, start_pcrf, start_relay, wait_for_servers
from lab.sipp import start_ecscf, start_phone

from .results import Measure, Results, ratio
from .rig import CORE, GATEWAY, GENERATOR_CPU, ROUTER_CPUS, start_kamailio, start_node, start_testpmd, stop_testpmd
from .usage import process_seconds, seconds_of, threads_of, totals_of

Totals = dict[str, float]
TARGETS = {"udp": 3, "tcp": 2}


def costs_of_a_call(
    network: Network, transport: str, calls: int, totals: Callable[[], Totals], is_direct: bool = False
) -> Totals:
    """Each total's growth for a call, in millionths. `transport` is the phones', or if `is_direct` both ends'."""
    ecscf = start_ecscf(network, CORE, transport if is_direct else "udp", trace=False)
    os.sched_setaffinity(ecscf.process.child.pid, {GENERATOR_CPU})
    before = totals()
    router = f"{CORE}:5060" if is_direct else ""
    phone = start_phone(network, "112", router=router, transport=transport, calls=calls, rate=1000)
    os.sched_setaffinity(phone.process.child.pid, {GENERATOR_CPU})
    completed, failed = phone.finish()
    costs = {name: (total - before[name]) / calls * 1e6 for name, total in totals().items()}
    if completed < 0.99 * calls or costs.get("records_lost"):
        raise LabError(f"too few of SIPp's calls were completed and recorded: {completed} did, and {failed} failed")
    return costs


def ours(transport: str, calls: int) -> Totals:
    with Network() as network:
        node = Node(network, "af_xdp", workers=ROUTER_CPUS[:1])
        start_node(node)
        node.dataplane.wait_for_output("memory is in place")  # that is no part of a call's cost
        return costs_of_a_call(network, transport, calls, lambda: totals_of(node))


def ours_with_rx(calls: int, through_relay: bool = False) -> Totals:
    with Network() as network:
        pcrf = "pcrf.example.net", CORE
        os.sched_setaffinity(start_pcrf(network.core, CORE, pcrf[0], "--quiet").child.pid, {GENERATOR_CPU})
        relays = [start_relay(network, *pcrf)] if through_relay else []
        node = Node(network, "af_xdp", workers=ROUTER_CPUS[:1], policy_control=rx_settings(RELAY if relays else pcrf))
        start_node(node)
        node.dataplane.wait_for_output("memory is in place")
        wait_for_servers(node, "up")
        costs = costs_of_a_call(
            network, "udp", calls, lambda: {**totals_of(node), "relay_s": sum(map(process_seconds, relays))}
        )
        if node.counter("policy_sessions_closed") < 0.99 * calls:
            raise LabError("too few of SIPp's calls had a session at the PCRF")
        return costs


def kamailios(transport: str, calls: int) -> Totals:
    with Network() as network:
        process = start_kamailio(network, "-A", "IN_ORDER", *["-A", "WITH_TCP"] * (transport == "tcp"))
        return costs_of_a_call(network, transport, calls, lambda: {"cpu_s": seconds_of(threads_of(process))})


def testpmds(transport: str, calls: int) -> float:
    """The microseconds that it takes only to move a call's frames between the two SIPps."""
    with Network() as network:
        network.phones.ip(f"route add {CORE} dev eth0")
        network.core.ip(f"route add {GATEWAY} dev eth0")
        process = start_testpmd(network)
        costs_of_a_call(network, transport, calls, dict, is_direct=True)
        return stop_testpmd(process) / calls * 1e6


def steady_calls(results: Results) -> None:
    """CPU of all processes under SIPp at 1,000 calls a second, against Kamailio"""
    calls = results.scaled(5000)
    for transport, target in TARGETS.items():
        rounds = [
            (ours(transport, calls), kamailios(transport, calls), testpmds(transport, calls))
            for _ in range(results.rounds)
        ]
        keys = ("working_s", "cpu_s", "beside_workers_s")
        working, polling, beside = ([own[key] for own, _, _ in rounds] for key in keys)
        peer, floor = [other["cpu_s"] for _, other, _ in rounds], [least for _, _, least in rounds]
        name = f"CPU for SIPp's call over {transport.upper()}"
        results.add(ratio(f"{name}, without idle polling: Kamailio's over ours", peer, working, "µs", target))
        results.add(ratio(f"{name}, with idle polling: Kamailio's over ours", peer, polling, "µs"))
        results.add(ratio(f"{name}, without idle polling: Kamailio's over testpmd's", peer, floor, "µs"))
        if transport == "udp":
            results.add(Measure("CPU of all threads but the worker, for each stored record", "µs", beside, at_most=16))
        else:
            results.add(Measure("CPU of all threads but the worker, for each call over TCP", "µs", beside))


def calls_with_rx(results: Results) -> None:
    """CPU of all processes under SIPp at 1,000 calls a second, with a session at a PCRF and without"""
    calls = results.scaled(5000)
    rounds = [(ours_with_rx(calls)["working_s"], ours("udp", calls)["working_s"]) for _ in range(results.rounds)]
    with_rx, without = (list(each) for each in zip(*rounds))
    name = "CPU for SIPp's call, without idle polling"
    results.add(ratio(f"{name}: with Rx over without", with_rx, without, "µs", at_most=3))
    relayed = [ours_with_rx(calls, through_relay=True)["relay_s"] for _ in range(results.rounds)]
    results.add(ratio(f"{name}: freeDiameter's to relay its Rx over ours without Rx", relayed, without, "µs"))
