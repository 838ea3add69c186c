"""That the benchmark suite works. Nothing here asserts a time."""

import json
import subprocess

from lab.network import ROOT


def test_a_short_run_measures_everything_and_writes_its_report(tmp_path):
    done = subprocess.run(
        [ROOT / "bench/run", "--short", "--sweep", "--output", tmp_path], capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    results = json.loads((tmp_path / "results.json").read_text())
    report = (tmp_path / "report.md").read_text()
    assert len(results["measures"]) > 25 and all(measure["name"] in report for measure in results["measures"])
    assert all(measure["median"] > 0 for measure in results["measures"] if measure["met"] is not None)
    assert set(results["recommended"]) == {"burst", "idle", "workers"}
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("load.png", "storm.png"))
    assert all("sosrouter" in (tmp_path / name).read_text() for name in ("load.svg", "storm.svg"))
