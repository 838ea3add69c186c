"""What a failover costs a caller, and what a connection costs the router."""

import resource
import time
from pathlib import Path

from lab.network import Network, wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf

from .results import Measure, Results


def milliseconds_to_answer(phone: Peer, call_id: str, via: str = "UDP 10.45.0.7:5060;rport") -> float:
    start = time.perf_counter()
    phone.send(request(call_id=call_id, via=via))
    phone.expect("SIP/2.0 200", call_id)
    return (time.perf_counter() - start) * 1000


def failover(results: Results) -> None:
    """The time to an answer when the first E-CSCF fails"""
    times: dict[str, list[float]] = {"has a closed port": [], "is silent": [], "is silent and marked down": []}
    for _ in range(results.rounds):
        with Network() as network:
            start_ecscf(network, "10.60.0.12", trace=False)
            silent = Peer.connect(network.core, "10.60.0.13")
            phone = Peer.connect(network.phones, "10.45.0.7")
            node = Node(network).start(example_routing("sip:10.60.0.11", "sip:10.60.0.12"))
            times["has a closed port"].append(milliseconds_to_answer(phone, "closed"))
            node.apply(example_routing("sip:10.60.0.13", "sip:10.60.0.12"))
            times["is silent"].append(milliseconds_to_answer(phone, "silent"))
            node.wait_for_member("sip:10.60.0.13", state="down")
            times["is silent and marked down"].append(milliseconds_to_answer(phone, "down"))
            silent.socket.close()
    for case, samples in times.items():
        results.add(Measure(f"time to 200 if the first E-CSCF {case}", "ms", samples))


def kilobytes(file: str, key: str) -> int:
    return next(int(line.split()[1]) for line in Path(file).read_text().splitlines() if line.startswith(key))


def connections(results: Results) -> None:
    """Idle TCP connections"""
    count = results.scaled(10000)
    resource.setrlimit(resource.RLIMIT_NOFILE, (12000, max(12000, resource.getrlimit(resource.RLIMIT_NOFILE)[1])))
    with Network() as network:
        start_ecscf(network, "10.60.0.11", trace=False)
        node = Node(network, streams={"max_connections_per_source": 20000}).start(example_routing("sip:10.60.0.11"))
        node.dataplane.wait_for_output("memory is in place")  # the tables are no part of a connection's memory

        def memory() -> tuple[int, int]:
            return kilobytes(f"/proc/{node.dataplane.child.pid}/status", "RssAnon"), kilobytes("/proc/meminfo", "Slab")

        own, kernel = memory()
        idle = [Peer.connect(network.phones, "10.45.0.8", tcp=True) for _ in range(count)]
        wait_for("every connection", lambda: node.counter("connections_accepted") == count)
        own_after, kernel_after = memory()
        phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
        times = [milliseconds_to_answer(phone, f"call-{n}", "TCP 10.45.0.7") for n in range(20)]
        for peer in idle:
            peer.socket.close()
    results.add(
        Measure("memory for each idle TCP connection, in the dataplane", "bytes", [(own_after - own) * 1024 / count])
    )
    results.add(
        Measure("the same in the kernel, as half of both ends", "bytes", [(kernel_after - kernel) * 512 / count])
    )
    results.add(Measure(f"time to 200 over TCP beside {count:,} idle connections", "ms", times))
