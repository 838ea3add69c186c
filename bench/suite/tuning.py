"""Tries node.json's settings one at a time, and recommends those that suit this machine."""

import statistics
from typing import Any

from lab.node import Json

from .results import Results
from .rig import ROUTER_CPUS, sosrouter

NOISE = 1.05  # a costlier setting has to be this much better


def attempt(results: Results, **settings: Any) -> Json:
    with sosrouter(**settings) as router:
        rounds = range(1 if results.short else 3)
        busy = [router.load(calls=results.scaled(30000), window=256) for _ in rounds]
        quiet = [router.load(calls=results.scaled(200), rate=100) for _ in rounds]
    row = {
        "settings": settings,
        "calls_a_second": statistics.median(run["completed"] / run["seconds"] for run in busy),
        "quiet_delay_us": statistics.median(run["delay_p50_ns"] / 1e3 for run in quiet),
        "quiet_cpu_percent": statistics.median(100 * run["cpu_s"] / run["wall_s"] for run in quiet),
    }
    print(
        f"    {settings}: {row['calls_a_second']:,.0f} calls a second; when quiet, {row['quiet_delay_us']:.0f} µs"
        f" and {row['quiet_cpu_percent']:.0f} % of a CPU",
        flush=True,
    )
    results.sweep.append(row)
    return row


def smallest_as_fast(rows: list[Json]) -> Json:
    best = max(row["calls_a_second"] for row in rows)
    settings: Json = next(row["settings"] for row in rows if row["calls_a_second"] * NOISE >= best)
    return settings


def sweep(results: Results) -> None:
    """Burst size, idle behaviour and worker count"""
    results.recommended |= smallest_as_fast(
        [attempt(results, burst=burst) for burst in ((8, 32) if results.short else (8, 16, 32, 64, 128))]
    )
    # The least CPU that keeps the delay within a millisecond of a worker that never sleeps.
    idle = [attempt(results, idle={"sleep_us": sleep}) for sleep in ((0, 250) if results.short else (0, 50, 250, 1000))]
    prompt = [row for row in idle if row["quiet_delay_us"] <= idle[0]["quiet_delay_us"] + 1000]
    results.recommended |= min(prompt, key=lambda row: float(row["quiet_cpu_percent"]))["settings"]
    # AF_PACKET spreads frames over any number of workers; a veth under AF_XDP has one queue.
    counts = [count for count in (1, 2, 4, 8, 16) if count <= len(ROUTER_CPUS)]
    results.recommended["workers"] = smallest_as_fast(
        [attempt(results, driver="af_packet", workers=n) for n in counts]
    )["workers"]
    print(f"    for node.json: {results.recommended}")
