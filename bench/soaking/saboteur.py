"""The node and its members, and the faults that the soak test injects."""

import contextlib
import random
import signal
import sys
import threading
import time
from collections import Counter
from pathlib import Path

from lab.network import ROOT, Network, Process, wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request

ECSCFS = ["10.60.0.11", "10.60.0.12", "10.60.0.13"]
LOSS = """table inet soak {
  chain incoming { type filter hook input priority 0; meta l4proto { udp, tcp } numgen random mod 100 < 5 drop; }
  chain outgoing { type filter hook output priority 0; meta l4proto { udp, tcp } numgen random mod 100 < 5 drop; }
}"""
OUTAGE = (2, 12)  # seconds, the shortest and the longest


def resident_kib(process: Process) -> int:
    status = Path(f"/proc/{process.child.pid}/status").read_text()
    return next(int(line.split()[1]) for line in status.splitlines() if line.startswith("RssAnon"))


class Saboteur:
    def __init__(self, network: Network, driver: str):
        self.network = network
        self.members = {address: self.start_member(address) for address in [*ECSCFS, "10.60.0.20"]}
        self.routing = example_routing(*(f"sip:{address}" for address in ECSCFS))
        self.node = Node(network, driver, workers=2).start(self.routing)
        self.watcher = Peer.connect(network.phones, "10.45.0.14")
        self.watcher.socket.settimeout(0.01)
        for host in (network.phones, network.core):
            host.run("nft", "-f", "-", script=LOSS)
        self.stopping = threading.Event()
        self.dealt: Counter[str] = Counter()
        self.story: list[tuple[float, str]] = []
        self.restarts: list[float] = []  # seconds from SIGKILL to routing again
        self.memory: dict[str, list[int]] = {"dataplane": [], "control": []}

    def note(self, event: str) -> None:
        self.story.append((time.monotonic(), f"({event})"))

    def start_member(self, address: str) -> Process:
        path = f"PYTHONPATH={ROOT}/deploy:{ROOT}/bench"
        member = self.network.core.start("member", "env", path, sys.executable, "-B", "-m", "soaking.member", address)
        member.wait_for_output("is running")
        return member

    def kill_members(self, with_dataplane: bool) -> None:
        """Takes out one, two or all members. A killed one's port is closed; a frozen one is silent."""
        victims = random.sample(ECSCFS, random.choice((1, 1, 2, 2, 3)))
        for address in victims:
            self.members[address].child.send_signal(how := random.choice((signal.SIGKILL, signal.SIGSTOP)))
            self.note(f"{address} gets {how.name}")
        ends = time.monotonic() + random.uniform(*OUTAGE)
        if with_dataplane:  # while calls are failing over
            self.stopping.wait(random.uniform(0, 2))
            self.restart_dataplane()
        self.stopping.wait(ends - time.monotonic())
        for address in victims:
            self.members[address].stop()
            self.members[address] = self.start_member(address)
            self.note(f"{address} has restarted")
        self.dealt["members killed or frozen"] += len(victims)

    def kill_control(self) -> None:
        self.note("control is frozen, and then killed")
        self.node.control.child.send_signal(signal.SIGSTOP)
        self.stopping.wait(1)
        self.node.control.stop()
        self.stopping.wait(1)
        self.node.start_control()
        self.dealt["kills of control"] += 1

    def routes_a_test_message(self) -> bool:
        with contextlib.suppress(OSError):
            self.watcher.send(request("urn:service:test.sos", method="MESSAGE", via="UDP 10.45.0.14"))
            self.watcher.expect("SIP/2.0 200")
            return True
        return False

    def restart_dataplane(self) -> None:
        self.note("the dataplane is killed")
        self.node.dataplane.stop()
        self.node.start_dataplane()
        self.note("the dataplane has restarted")
        self.dealt["kills of the dataplane"] += 1

    def kill_dataplane(self) -> None:
        with contextlib.suppress(OSError):
            while self.watcher.socket.recv(65536):  # answers from before
                pass
        killed = time.monotonic()
        self.restart_dataplane()
        wait_for("the dataplane to route again", self.routes_a_test_message)
        self.restarts.append(time.monotonic() - killed)

    def push_config(self) -> None:
        self.dealt["config pushes"] += 1
        self.routing["lists"]["uk"]["entries"][0]["number"] = str(1000 + self.dealt["config pushes"])
        self.node.apply(self.routing)

    def run(self, seconds: float) -> None:
        """The daemons are killed only in the first half, so that the second shows whether their memory grows."""
        half = time.monotonic() + seconds / 2
        while not self.stopping.wait(random.uniform(1, 3)):
            if early := time.monotonic() < half:
                self.kill_dataplane()
                self.stopping.wait(2)
                self.kill_control()
            else:
                for name, samples in self.memory.items():
                    samples.append(resident_kib(getattr(self.node, name)))
            self.push_config()
            self.kill_members(with_dataplane=early and random.random() < 0.5)
