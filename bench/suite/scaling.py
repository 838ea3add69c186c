"""One worker against two, with in-memory ports that replay calls; and one stream thread against two."""

import os
import shutil
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from lab.network import LabError, Network, wait_for
from lab.node import BUILD, Node, example_routing

from .results import Measure, Results, ratio
from .rig import CORE, GATEWAY, PHONES, ROUTER_CPUS, sosrouter
from .usage import is_worker, seconds_of, status_of, threads_of, totals_of

CPUS = sorted(os.sched_getaffinity(0))[:2]
FRAMES_OF_A_CALL = 7


@dataclass
class Run:
    calls_a_second: float  # from the first INVITE until control has stored the last record
    busiest_worker_us: float  # its CPU time, divided by all calls
    crossing_percent: float


def play(folder: Path, workers: int, calls: int, steering: str = "rss") -> Run:
    """Control and the other threads share the workers' CPUs. The first run makes the recording and the token key."""
    confined = ["taskset", "-c", ",".join(map(str, CPUS[:workers]))]
    with Network() as network:
        node = Node(network, workers=CPUS[:workers], records={"buffer_mb": 512})
        for number, port in enumerate(node.config["ports"]):
            port["device"] = f"vdev:net_null{number},no-rx=1"
        node.config["ports"][0]["routes"] = [{"to": PHONES, "via": GATEWAY}]
        node.start_control(*confined)
        key = Path(node.config["state_dir"]) / "token-key.json"
        if (folder / key.name).exists():
            shutil.copy(folder / key.name, key)
        settings = [f"REPLAY_FOLDER={folder}", f"REPLAY_CALLS={calls}", f"REPLAY_STEERING={steering}"]
        node.start_dataplane("env", *settings, *confined, binary=BUILD / "bench/replaying-dataplane")
        shutil.copy(key, folder)
        for port, neighbour in zip(node.config["ports"], (GATEWAY, CORE)):
            network.router.ip(f"neighbour replace {neighbour} lladdr 02:00:00:00:00:01 dev {port['name']}")
        node.apply(example_routing(f"sip:{CORE};transport=udp", probe_interval_ms=600000))
        node.dataplane.wait_for_output("memory is in place")
        (folder / "prepare").touch()
        wait_for("the replay to be prepared", (folder / "prepared").exists)

        threads = [each for each in threads_of(node.dataplane) if is_worker(each)]
        before, started = [seconds_of([each]) for each in threads], time.monotonic()
        (folder / "start").touch()
        try:
            wait_for("the calls to end", (folder / "done").exists, 120)
        except LabError as error:  # the replay repeats no message, so one that is dropped stops its call
            counted = {name: count for name, count in status_of(node)["counters"].items() if count}
            raise LabError(f"{error}: {counted}") from error
        busiest = max(seconds_of([each]) - earlier for each, earlier in zip(threads, before))
        lost = totals_of(node)["records_lost"]
        seconds, counters = time.monotonic() - started, status_of(node)["counters"]
    for name in ("prepare", "prepared", "start", "done"):
        (folder / name).unlink()
    if counters["emergency_answered"] != calls or lost:
        raise LabError(f"not every replayed call was answered and recorded: {counters}")
    return Run(calls / seconds, busiest / calls * 1e6, 100 * counters["handed_over"] / (FRAMES_OF_A_CALL * calls))


def two_workers(results: Results) -> None:
    """Two workers against one"""
    calls = results.scaled(150000)
    with tempfile.TemporaryDirectory() as name:
        play(Path(name), 1, calls)
        kinds = (1, "rss"), (2, "rss"), (2, "ideal")
        rounds = [
            [play(Path(name), workers, calls, steering) for workers, steering in kinds]
            for _ in range(results.noisy_rounds)
        ]
    one, two, ideal = ([run.busiest_worker_us for run in runs] for runs in zip(*rounds))
    results.add(ratio("CPU for a call: that of one worker over that of the busier of two", one, two, "µs", 1.8))
    results.add(ratio("the same if a card could give each response to the worker that has its call", one, ideal, "µs"))
    one, two, _ = ([run.calls_a_second for run in runs] for runs in zip(*rounds))
    results.add(ratio("calls stored a second: a whole node on two CPUs over one on one", two, one, "a second", 1.8))
    crossing = [run.crossing_percent for _, run, _ in rounds]
    results.add(Measure("SIP messages that pass from one worker to the other", "%", crossing, at_most=25))


def busiest_stream_thread_us(threads: int, calls: int) -> float:
    """Its CPU time, divided by all calls. The threads share the worker's CPU, since the generator has the other."""
    with sosrouter(streams={"threads": threads}) as router:
        router.process.wait_for_output("memory is in place")
        own = [each for each in threads_of(router.process) if (each / "comm").read_text().startswith("sos-streams")]
        for thread in own:
            os.sched_setaffinity(int(thread.name), ROUTER_CPUS[:1])
        run = router.load_over_tcp(calls, 8000)
        if run["completed"] != calls:
            raise LabError(f"not every call over TCP was completed: {run}")
        return max(seconds_of([each]) for each in own) / calls * 1e6


def two_stream_threads(results: Results) -> None:
    """Two threads for TCP against one"""
    calls = results.scaled(16000)
    rounds = [[busiest_stream_thread_us(threads, calls) for threads in (1, 2)] for _ in range(results.rounds)]
    one, two = (list(column) for column in zip(*rounds))
    results.add(ratio("CPU for a call over TCP: one stream thread's over that of the busier of two", one, two, "µs"))
