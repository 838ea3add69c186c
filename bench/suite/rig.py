"""The network of a load test, and the routers that take turns in it.

One host plays both the phones and the core, so that one clock times a message's way through the router.
"""

import contextlib
import json
import os
import re
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Iterator

from lab.network import Argument, LabError, Network, Process
from lab.node import BUILD, Json, Node, example_routing

from .usage import cpu_seconds, seconds_of, threads_of, totals_of

PHONES, GATEWAY, CORE = "10.128.0.0/9", "10.45.0.7", "10.60.0.11"
GENERATOR_CPU, *ROUTER_CPUS = sorted(os.sched_getaffinity(0))
VETHS = [f"net_af_packet{n},iface={name},framecnt=2048" for n, name in enumerate(("access", "core"))]


class Rig(Network):
    def connect(self) -> None:
        for near, far in (("eth1", "access"), ("eth2", "core")):
            self.router.ip(f"link add {near} type veth peer name {far} netns {self.phones.name}")
            self.phones.ip(f"link set {far} up")
            self.phones.run("ethtool", "-K", far, "tx", "off")


@dataclass
class Router:
    rig: Rig
    process: Process
    devices: list[str]
    node: Node | None = None

    def totals(self) -> dict[str, float]:
        """What it has spent and counted since its start.

        `cpu_s` is the time of all its processes, and the kernel's work of receiving for it. A veth does that work in
        the sender's softirq, so on the generator's CPU. `kernel_s` is the time that the router's CPU has spent in
        Linux, and `stolen_s` the time for which a hypervisor has stopped it.
        """
        totals = totals_of(self.node) if self.node else {"cpu_s": seconds_of(threads_of(self.process))}
        own = cpu_seconds(ROUTER_CPUS[0])
        return {
            **totals,
            "cpu_s": totals["cpu_s"] + cpu_seconds(GENERATOR_CPU)["softirq"],
            "kernel_s": own["system"] + own["irq"] + own["softirq"],
            "stolen_s": own["steal"],
        }

    def generate(self, program: str, *words: Argument) -> Json:
        """The generator's results, and by how much each of the totals has grown meanwhile."""
        process = self.rig.phones.start(program, "taskset", "-c", GENERATOR_CPU, BUILD / "bench" / program, *words)
        if "--pause" in words:  # what it does until then is not measured
            os.waitid(os.P_PID, process.child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        before, started = self.totals(), time.monotonic()
        process.child.send_signal(signal.SIGCONT)
        if process.child.wait(300) != 0:
            raise LabError(f"{program} failed:\n{process.output()}\n{self.process.output()}")
        result: Json = json.loads(next(line for line in process.output().splitlines() if line.startswith("{")))
        result.update({name: total - before[name] for name, total in self.totals().items()})
        result["wall_s"] = time.monotonic() - started
        result["seconds"] = result.pop("sending_ns") / 1e9
        if result["wrong"]:
            raise LabError(f"{program} got wrong messages: {result}")
        return result

    def load(self, **options: float | str) -> Json:
        """Runs udp-load, whose --help describes the options."""
        words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        return self.generate("udp-load", "--access", self.devices[0], "--core", self.devices[1], "--pause", *words)

    def load_over_tcp(self, calls: int, *rate: int) -> Json:
        """Runs tcp-load, once: during a storm, or else at `rate` calls a second."""
        self.rig.phones.ip(
            "link set lo up",
            f"address add {GATEWAY}/16 dev access",
            f"address add {CORE}/24 dev core",
            f"route add local {PHONES} dev access",
        )
        # The router has been probing an address that was not there, and would repeat its ARP request only later.
        self.rig.phones.run("ping", "-c", 1, "10.60.0.1")
        return self.generate("tcp-load", calls, "access", "core", *rate)


def favour(process: Process) -> None:
    """A small machine has no CPU to isolate. So whatever else runs there must at least not preempt the router."""
    try:
        for thread in threads_of(process):
            os.setpriority(os.PRIO_PROCESS, int(thread.name), -20)
    except PermissionError:
        print("cannot raise the router's priority; other programs may disturb it", file=sys.stderr)


def start_node(node: Node) -> None:
    routing = example_routing(f"sip:{CORE}")
    routing["pools"]["core"] = routing["pools"]["ecscf"]
    node.start_control("taskset", "-c", str(GENERATOR_CPU))  # as on a server, it keeps off the workers' CPUs
    node.start_dataplane()
    node.apply(routing)
    favour(node.dataplane)


@contextlib.contextmanager
def sosrouter(driver: str = "af_xdp", workers: int = 1, **settings: Any) -> Iterator[Router]:
    """`driver` may also be memif, DPDK's ports in shared memory."""
    with Rig() as rig:
        node = Node(rig, driver, workers=ROUTER_CPUS[:workers], **settings)
        node.config["ports"][0]["routes"] = [{"to": PHONES, "via": GATEWAY}]
        devices = VETHS
        if driver == "memif":
            devices = [f"net_memif{n},id={n},socket=memif{n}" for n in range(2)]
            for port, device in zip(node.config["ports"], devices):
                port["device"] = f"vdev:{device},role=server"
            # Control shares its CPU with the generator, and falls behind the worker until the calls are over.
            node.config["records"] = {"buffer_mb": 512}
            # memif's sockets are abstract ones, which belong to a network namespace.
            rig.phones = rig.router
        start_node(node)
        yield Router(rig, node.dataplane, devices, node)


def start_kamailio(network: Network, *options: str) -> Process:
    network.router.ip(
        "link set eth1 up",
        "link set eth2 up",
        "address add 10.45.0.1/16 dev eth1",
        "address add 10.60.0.1/24 dev eth2",
        f"route add {PHONES} via {GATEWAY}",
    )
    (network.folder / "dispatcher.list").write_text(f"1 sip:{CORE}:5060\n")
    files: list[Argument] = ["-Y", network.folder, "-w", network.folder, "-f", Path(__file__).parent / "kamailio.cfg"]
    command: list[Argument] = ["kamailio", "-DD", "-E", "-x", "fm", "-m", 2048, *files, *options]
    process = network.router.start("kamailio", "nice", "-n", -20, "taskset", "-c", ROUTER_CPUS[0], *command)
    network.router.wait_for_listener("10.60.0.1")
    return process


@contextlib.contextmanager
def kamailio(*options: str) -> Iterator[Router]:
    with Rig() as rig:
        yield Router(rig, start_kamailio(rig, *options), VETHS)


def start_testpmd(network: Network) -> Process:
    """DPDK's own forwarder, which passes frames from one port to the other untouched. No router can do less."""
    network.router.ip("link set eth1 up", "link set eth2 up")
    command: list[Argument] = [
        *("stdbuf", "-oL", "dpdk-testpmd", "--no-pci", "--no-huge", "--no-shconf", "--no-telemetry", "-m", "512"),
        f"--lcores=0@{GENERATOR_CPU},1@{ROUTER_CPUS[0]}",
        *(f"--vdev=net_af_xdp{n},iface=eth{n},busy_budget=0" for n in (1, 2)),
        *("--", "--forward-mode=io", "--total-num-mbufs=32768", "--no-mlockall"),
        *("--record-core-cycles", "--stats-period=3600"),
    ]
    process = network.router.start("testpmd", *command)
    process.wait_for_output("io packet forwarding packets/burst")
    favour(process)
    return process


def stop_testpmd(process: Process) -> float:
    """Returns the seconds of its turns that had work."""
    process.stop(signal.SIGINT)
    spent = re.search(r"total cycles=(\d+).* at (\d+) MHz", process.output())
    if not spent:
        raise LabError(f"testpmd did not report its cycles:\n{process.output()}")
    return int(spent[1]) / int(spent[2]) / 1e6


@contextlib.contextmanager
def testpmd() -> Iterator[Router]:
    with Rig() as rig:
        yield Router(rig, start_testpmd(rig), VETHS)
