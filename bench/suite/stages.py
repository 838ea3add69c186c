"""The measures that need no network: Google Benchmark on each stage of the engine."""

import json
import re
import subprocess
import tempfile
from collections import defaultdict

from lab.network import ROOT, LabError
from lab.node import BUILD

from .results import Measure, Results, ratio

# What a call needs whatever is decided about it. None of these functions calls another of them.
STEPS = {
    "read its seven messages": ["sip::Message::parse", "sip::read_envelope", "proxy::second_via"],
    "identify them, and to read and sign tokens": [
        "proxy::identify",
        "engine::Dispatcher::read_tokens",
        "proxy::Tokens::write",
    ],
    "save it against a crash": ["failover::Checkpoints::save"],
}


def run(results: Results, pattern: str, seconds: float, repetitions: int) -> dict[str, list[float]]:
    """Repetitions are interleaved at random, so that a noisy minute does not fall on one side of a ratio."""
    done = subprocess.run(
        [
            BUILD / "bench/stages",
            f"--benchmark_filter={pattern}",
            f"--benchmark_min_time={0.01 if results.short else seconds}",
            f"--benchmark_repetitions={1 if results.short else repetitions}",
            "--benchmark_enable_random_interleaving=true",
            "--benchmark_format=json",
        ],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=True,
    )
    samples = defaultdict(list)
    for row in json.loads(done.stdout)["benchmarks"]:
        if row.get("error_occurred"):
            raise LabError(f"{row['name']}: {row['error_message']}")
        if row["run_type"] == "iteration":
            time = row["real_time" if row["run_name"].endswith("manual_time") else "cpu_time"]
            samples[row["run_name"]].append(row.get("bytes", time))
    return samples


def each_stage(results: Results) -> None:
    """Each stage of the engine, and the parser beside its peers"""
    times = run(results, "^(triage|parse|match|write|checksum|call)", 0.04, 31)
    ours = next(f"sosrouter-{kind}" for kind in ("avx512", "avx2", "sse2") if f"parse/varied/sosrouter-{kind}" in times)
    for inputs, peer in (("example", "sofia-sip"), ("varied", "sofia-sip"), ("varied", "osip"), ("varied", "libre")):
        results.add(
            ratio(
                f"parse ({inputs}): {peer}'s time over ours",
                times[f"parse/{inputs}/{peer}"],
                times[f"parse/{inputs}/{ours}"],
                "ns",
                16 if peer == "sofia-sip" else None,
            )
        )
    for name in sorted(times):
        if not name.startswith("parse") or name.startswith("parse/varied/sosrouter"):
            results.add(Measure(f"stage {name}", "ns", times[name]))


def instructions_in(profile: str, function: str) -> int:
    """In all its overloads, and in all that they call."""
    counts = re.findall(rf"^ *([\d,]+) .*?:sos::{function}\(", profile, re.MULTILINE)
    if not counts:
        raise LabError(f"callgrind's profile has no {function}")
    return sum(int(count.replace(",", "")) for count in counts)


def instructions(results: Results) -> None:
    """Instructions for a call through the engine, by callgrind"""
    with tempfile.TemporaryDirectory() as folder:
        counter = ["valgrind", "--tool=callgrind", "--toggle-collect=*play_call*", f"--callgrind-out-file={folder}/out"]
        done = subprocess.run(
            [*counter, str(BUILD / "bench/stages"), "--benchmark_filter=^counted-calls", "--benchmark_format=json"],
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        )
        annotate = ["callgrind_annotate", "--inclusive=yes", "--threshold=100", "--auto=no", f"{folder}/out"]
        profile = subprocess.run(annotate, capture_output=True, text=True, check=True).stdout
    [row] = json.loads(done.stdout)["benchmarks"]
    total = re.search(r"Collected : (\d+)", done.stderr)
    if row.get("error_occurred") or not total:
        raise LabError(f"callgrind counted no calls:\n{done.stdout}{done.stderr}")
    count = int(total[1]) / row["iterations"]
    results.add(Measure("a call through the engine", "instructions", [count], at_most=30000))
    for step, functions in STEPS.items():
        count = sum(instructions_in(profile, function) for function in functions) / row["iterations"]
        results.add(Measure(f"of those, to {step}", "instructions", [count]))


def at_scale(results: Results) -> None:
    """Ten times the patterns, registrations and calls"""
    times = run(results, "^short-scale" if results.short else "^scale", 0.5, 15)
    small, large = sorted(times, key=len)
    results.add(
        ratio("cost of a message with tables ten times as large", times[large], times[small], "ns", at_most=1.5)
    )
    for name, size in run(results, "^memory", 0, 1).items():
        results.add(Measure(f"memory for each {name.split('/')[1]}", "bytes", size, at_most=1024))
