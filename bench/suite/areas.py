"""The E-CSCF with the areas of a whole country."""

import json
import os
import statistics
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Callable

from lab.network import LabError, Network
from lab.node import Node, ecscf_routing
from lab.sipp import start_ecscf, start_phone

from . import stages
from .results import Measure, Results, ratio


def decisions(results: Results, areas: int) -> None:
    times = stages.run(results, f"^(decide|pass_on)/.*/{areas}(/|$)", 0.1, 15)
    for step, suffix, what in (("decide", "/manual_time", "the decision"), ("pass_on", "", "the whole INVITE")):
        for kind, source, most in (("cell", "cell", 2), ("pidf_lo", "PIDF-LO", 10)):
            ours, pcscf = (times[f"{step}/{each}/{areas}{suffix}"] for each in (kind, "pcscf"))
            results.add(ratio(f"E-CSCF by {source} against the P-CSCF: {what}", ours, pcscf, "ns", at_most=most))


def loading(results: Results, file: Path) -> None:
    with Network() as network:
        for psap in ("10.60.0.11", "10.60.0.12"):
            start_ecscf(network, psap, trace=False)
        node = Node(network).start(ecscf_routing())

        calls = results.scaled(3000)
        phone = start_phone(network, "112", calls=calls, rate=100)
        started = time.monotonic()
        node.ask("apply", file, "--force")
        seconds = time.monotonic() - started
        if phone.finish() != (calls, 0) or (not results.short and seconds > calls / 100):
            raise LabError("calls did not go on for all of the time that the areas took to load")
        size = f"{file.stat().st_size / 1e6:.0f} MB"
        results.add(Measure("time to apply those areas, with no call failing", "s", [seconds], detail=size))


def seconds_for(step: Callable[[], object]) -> float:
    started = time.monotonic()
    step()
    return time.monotonic() - started


def edit_and_restart(routing: Path | None) -> tuple[float, float]:
    """The milliseconds for a pool edit, and until a new dataplane runs with its stored config."""
    with Network() as network:
        node = Node(network).start(ecscf_routing())
        if routing:
            node.ask("apply", routing, "--force")
        name, pool = next(iter(node.ask("pool", "export")["pools"].items()))
        member = pool["members"][0]["uri"]
        verbs = ("drain", "enable") * 4
        edits = [seconds_for(partial(node.ask, "pool", verb, name, member, "--force")) for verb in verbs]
        node.dataplane.stop()
        restart = seconds_for(node.start_dataplane)
        if "routing config restored" not in node.dataplane.output():
            raise LabError(f"the dataplane has not restored its config:\n{node.dataplane.output()}")
    return 1000 * statistics.median(edits), 1000 * restart


def changing(results: Results, routing: Path) -> None:
    rounds = [(*edit_and_restart(routing), *edit_and_restart(None)) for _ in range(results.rounds)]
    edit, restart, small_edit, small_restart = (list(column) for column in zip(*rounds))
    results.add(ratio("a pool edit with those areas, over one on the example", edit, small_edit, "ms", at_most=3))
    results.add(ratio("a restart of the dataplane, likewise", restart, small_restart, "ms", at_most=3))


def seconds_to_import(areas: int) -> float:
    """Squares in a grid, each with a PSAP of its own."""
    features = []
    for number in range(areas):
        west, south = 6 + number % 200 / 25, 47 + number // 200 / 25
        ring = [[west + x / 25, south + y / 25] for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
        properties = {"DsplayName": f"area {number}", "ServiceURI": f"sip:p{number}@10.60.0.11"}
        features.append(
            {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        )
    with Network() as network:
        layer = network.folder / "layer.geojson"
        layer.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
        node = Node(network).start(ecscf_routing())
        return seconds_for(partial(node.ask, "area", "import", layer, "--routes"))


def importing(results: Results) -> None:
    few = results.scaled(3500)
    rounds = [(seconds_to_import(10 * few), seconds_to_import(few)) for _ in range(min(results.rounds, 3))]
    large, small = (list(column) for column in zip(*rounds))
    results.add(
        ratio(
            f"time to import {10 * few:,} areas with their routes, over a tenth of them", large, small, "s", at_most=15
        )
    )


def country(results: Results) -> None:
    """The E-CSCF with 6,000 areas of 500 corners, and 500,000 cells"""
    areas = 60 if results.short else 6000
    decisions(results, areas)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "country.json"
        os.environ["SOS_COUNTRY_FILE"] = str(file)
        stages.run(results, f"^country_file/{areas}/", 0, 1)
        loading(results, file)
        changing(results, file)
    importing(results)
