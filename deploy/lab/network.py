"""Three hosts in network namespaces: phones --- router --- core. Closing the network removes all of it."""

import contextlib
import ctypes
import itertools
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Callable, Iterator, Self, TypeVar

ROOT = Path(__file__).resolve().parents[2]
PHONES = [f"10.45.0.{n}" for n in range(7, 15)] + ["fd45::7"]
CORE_HOSTS = [f"10.60.0.{n}" for n in (11, 12, 13, 20, 53)] + ["fd60::11"]
CLONE_NEWNET = 0x40000000

Result = TypeVar("Result")
Argument = str | int | Path
serial = itertools.count()


class LabError(Exception):
    """Something that should have happened did not."""


def wait_for(what: str, condition: Callable[[], Result | None], timeout: float = 15) -> Result:
    """Returns the first true result of `condition`."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"timed out waiting for {what}")
        time.sleep(0.02)
    return result


class Process:
    """A background process with its own process group, and its output in a file."""

    def __init__(self, command: list[str], log: Path):
        self.log = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, cwd=log.parent, start_new_session=True
            )

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_for_output(self, text: str, timeout: float = 30) -> None:
        with contextlib.suppress(LabError):
            wait_for(text, lambda: text in self.output() or self.child.poll() is not None, timeout)
        if text not in self.output():
            raise LabError(f"{self.log.stem} did not print {text!r}:\n{self.output()[-3000:]}")

    def stop(self, how: signal.Signals = signal.SIGKILL) -> int:
        if self.child.poll() is None:
            os.killpg(self.child.pid, how)
        return self.child.wait(30)


class Host:
    def __init__(self, network: "Network", role: str):
        self.network = network
        self.role = role
        self.name = f"{network.folder.name}-{role}"

    def create(self) -> None:
        added = subprocess.run(["ip", "netns", "add", self.name], capture_output=True, text=True)
        if added.returncode != 0:
            raise LabError(f"cannot make a network namespace: {added.stderr.strip()}")

    def command(self, *words: Argument) -> list[str]:
        return ["ip", "netns", "exec", self.name, *map(str, words)]

    def run(self, *words: Argument, script: str = "") -> str:
        done = subprocess.run(self.command(*words), input=script, capture_output=True, text=True, timeout=60)
        if done.returncode != 0:
            raise LabError(f"{' '.join(map(str, words))} failed: {done.stdout}{done.stderr}")
        return done.stdout

    def ip(self, *lines: str) -> None:
        self.run("ip", "-batch", "-", script="\n".join(lines) + "\n")

    def start(self, name: str, *words: Argument) -> Process:
        return self.network.start(name, *self.command(*words))

    def wait_for_listener(self, address: str, port: int = 5060) -> None:
        where = f"[{address}]:{port}" if ":" in address else f"{address}:{port}"
        wait_for(f"a listener on {where}", lambda: self.run("ss", "-Hlntu", "src", where))

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets that this thread makes meanwhile belong to the host."""
        libc = ctypes.CDLL(None, use_errno=True)
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as here:
            if libc.setns(here.fileno(), CLONE_NEWNET) != 0:
                raise LabError(f"cannot enter {self.name}: {os.strerror(ctypes.get_errno())}")
            try:
                yield
            finally:
                libc.setns(home.fileno(), CLONE_NEWNET)


class Network:
    """The router's eth1 leads to the phones, and its eth2 to the core. Both of those hosts call theirs eth0."""

    def __init__(self, queues: int = 1):
        self.queues = queues
        self.folder = Path(tempfile.mkdtemp(prefix="soslab-", dir="/tmp"))
        self.run_folder = self.folder / "run"  # in memory, as /run is on a server
        self.processes: list[Process] = []
        self.hosts = [Host(self, role) for role in ("phones", "router", "core")]
        self.phones, self.router, self.core = self.hosts

    def __enter__(self) -> Self:
        try:
            self._mount_run_folder()
            for host in self.hosts:
                host.create()
            self.connect()
        except BaseException:
            self.__exit__()
            raise
        return self

    def _mount_run_folder(self) -> None:
        self.run_folder.mkdir()
        command: list[str | Path] = ["mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", self.run_folder]
        mounted = subprocess.run(command, capture_output=True, text=True)
        if mounted.returncode != 0:
            raise LabError(f"cannot mount a tmpfs: {mounted.stderr.strip()}")

    def start(self, name: str, *words: Argument) -> Process:
        """Starts a process outside the namespaces, which ends with the network."""
        self.processes.append(Process(list(map(str, words)), self.folder / f"{name}-{next(serial)}.log"))
        return self.processes[-1]

    def add_host(self, role: str) -> Host:
        """Adds a host that has no link yet."""
        self.hosts.append(Host(self, role))
        self.hosts[-1].create()
        return self.hosts[-1]

    def connect(self) -> None:
        self._link("eth1", self.phones, PHONES, 16)
        self._link("eth2", self.core, CORE_HOSTS, 24)

    def _link(self, interface: str, peer: Host, addresses: list[str], length: int) -> None:
        queues = f"numrxqueues {self.queues} numtxqueues {self.queues}"
        self.router.ip(
            f"link add {interface} {queues} type veth peer name eth0 {queues} netns {peer.name}", "link set lo up"
        )
        peer.ip(
            "link set lo up",
            "link set eth0 up",
            *(
                f"address add {a}/64 dev eth0 nodad" if ":" in a else f"address add {a}/{length} dev eth0"
                for a in addresses
            ),
        )
        # A veth leaves checksums and segmentation to a NIC that is not there.
        peer.run("ethtool", "-K", "eth0", "tx", "off")

    def __exit__(self, *_: object) -> None:
        interrupts = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        before = signal.pthread_sigmask(signal.SIG_BLOCK, interrupts)  # a second Ctrl-C must not cut this short
        for process in reversed(self.processes):
            process.stop()
        for host in self.hosts:
            subprocess.run(["ip", "netns", "delete", host.name], capture_output=True)
        subprocess.run(["umount", "--lazy", self.run_folder], capture_output=True)
        shutil.rmtree(self.folder, ignore_errors=True)
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
