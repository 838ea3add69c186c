"""Writes results.json, and report.md with its plots."""

import dataclasses
import json
import os
import platform
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from lab.node import Json

from .results import Measure, Results, rounded


def machine() -> str:
    model = next(line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name"))
    return f"{model.split(':')[1].strip()}, {len(os.sched_getaffinity(0))} CPUs, Linux {platform.release()}"


def row(measure: Measure) -> str:
    spread = f"{rounded(min(measure.samples))} to {rounded(max(measure.samples))}" if len(measure.samples) > 1 else ""
    bound = measure.at_least or measure.at_most
    target = (
        f"{'≥' if measure.at_least else '≤'} {bound:,g}: {'met' if measure.met else '**not met**'}" if bound else ""
    )
    return f"| {measure.name} | {rounded(measure.median)} {measure.unit} | {spread} | {target} | {measure.detail} |"


def plot(results: Results, folder: Path) -> list[str]:
    load, storm = Figure(layout="tight"), Figure(layout="tight")
    axes = load.subplots()
    axes.set(xlabel="emergency calls offered a second", ylabel="delay of the INVITE, ms", xscale="log", yscale="log")
    for name, runs in results.curves["load"].items():
        rates = [run["calls"] / run["seconds"] for run in runs]
        [line] = axes.plot(rates, [run["delay_p99_ns"] / 1e6 for run in runs], "o-", label=f"{name}, 99th percentile")
        axes.plot(
            rates, [run["delay_p50_ns"] / 1e6 for run in runs], ":", color=line.get_color(), label=f"{name}, median"
        )
    axes.legend()
    axes = storm.subplots()
    axes.set(
        xlabel="REGISTERs offered a second",
        ylabel="emergency INVITEs delivered on their first datagram, %",
        ylim=(0, 105),
    )
    for name, runs in results.curves["storm"].items():
        points = sorted((run["registers_sent"] / run["seconds"], 100 * run["delivered"] / run["calls"]) for run in runs)
        axes.plot(*zip(*points), "o-", label=name)
    axes.legend()
    for name, figure in (("load", load), ("storm", storm)):
        figure.savefig(folder / f"{name}.png")
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
            figure.savefig(folder / f"{name}.svg", metadata={"Date": None})
    return [
        "",
        "![Delay against load](load.svg)",
        "![Emergency calls delivered against the size of the storm](storm.svg)",
    ]


def write(results: Results, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    document: Json = {"version": 1, "machine": machine(), **dataclasses.asdict(results)}
    for entry, measure in zip(document["measures"], results.measures):
        entry.update(median=measure.median, met=measure.met)
    (folder / "results.json").write_text(json.dumps(document, indent=1) + "\n")

    lines = ["# sosrouter benchmarks", "", f"{machine()}. No physical NIC is measured."]
    if results.short:
        lines += ["", "This was a short run. It shows that the suite works; its figures mean nothing."]
    lines += ["", "| measure | median | range | target | of |", "|---|---|---|---|---|", *map(row, results.measures)]
    if len(results.curves) == 2:  # a run that was cut short may have one
        lines += plot(results, folder)
    if results.sweep:
        lines += ["", "| settings | calls a second | delay when quiet, µs | CPU when quiet, % |", "|---|---|---|---|"]
        for settings, *figures in (attempt.values() for attempt in results.sweep):
            lines.append(f"| `{json.dumps(settings)}` | {' | '.join(map(rounded, figures))} |")
        lines += ["", f"Recommended for node.json: `{json.dumps(results.recommended)}`"]
    (folder / "report.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
