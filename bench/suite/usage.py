"""What a router has spent and counted since its start."""

import contextlib
import ctypes
import json
import os
import socket
import time
from pathlib import Path
from typing import Iterable, Iterator

from lab.network import LabError, Process, wait_for
from lab.node import Json, Node

COUNTERS = ("emergency_requests", "dropped_overload_emergency", "records_lost")


def cpu_seconds(cpu: int) -> dict[str, float]:
    """What that CPU has done since the boot, by the names in proc(5). `steal` is the time that a hypervisor took."""
    row = next(line.split() for line in Path("/proc/stat").read_text().splitlines() if line.startswith(f"cpu{cpu} "))
    names = "user", "nice", "system", "idle", "iowait", "irq", "softirq", "steal"
    return {name: int(ticks) / os.sysconf("SC_CLK_TCK") for name, ticks in zip(names, row[1:])}


def threads_of(process: Process) -> Iterator[Path]:
    """Those of its whole process group."""
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if os.getpgid(int(folder.name)) == process.child.pid:
                yield from list(folder.glob("task/*"))


def is_worker(thread: Path) -> bool:
    try:
        return "worker" in (thread / "comm").read_text()
    except OSError:  # it has just ended
        return False


def seconds_of(threads: Iterable[Path]) -> float:
    """Their time on a CPU, in and out of the kernel."""
    total = 0.0
    for thread in threads:
        with contextlib.suppress(OSError):
            total += int((thread / "schedstat").read_text().split()[0]) / 1e9
    return total


def process_seconds(process: Process) -> float:
    """Unlike the sum over its threads, this includes those that have ended."""
    clock = ctypes.c_int()
    if ctypes.CDLL(None).clock_getcpuclockid(process.child.pid, ctypes.byref(clock)) != 0:
        raise LabError(f"{process.log.stem} has ended:\n{process.output()}")
    return time.clock_gettime(clock.value)


def status_of(node: Node) -> Json:
    """From the dataplane's own socket."""
    with socket.socket(socket.AF_UNIX) as link:
        link.connect(f"{node.config['run_dir']}/dataplane.sock")
        link.sendall(b'{"protocol": 1, "command": "status"}\n')
        status: Json = json.loads(link.makefile().readline())
        return status


def totals_of(node: Node) -> dict[str, float]:
    """Once control has stored every record. The times are those of both daemons, unless a comment says otherwise."""
    wait_for("control to store the records", lambda: not status_of(node)["records_waiting"], 60)
    status = status_of(node)
    workers = seconds_of(each for each in threads_of(node.dataplane) if is_worker(each))
    dataplane, control = process_seconds(node.dataplane), process_seconds(node.control)
    busy = status["histograms"]["worker_turn"]["sum_ns"] / 1e9 + dataplane - workers
    return {
        "cpu_s": dataplane + control,
        "working_s": busy + control,  # without the workers' idle turns
        "busy_s": busy,  # the same for the dataplane alone
        "services_s": dataplane - workers,  # the dataplane's other threads
        "beside_workers_s": dataplane - workers + control,
        "frames_missed": sum(port["missed"] for port in status["ports"]),
        **{name: status["counters"][name] for name in COUNTERS},
    }
