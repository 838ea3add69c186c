"""Changing the config safely, through sosctl."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from test_imports import box, refusal

from lab.network import ROOT, wait_for
from lab.node import BUILD, Node, ecscf_routing, example_routing
from lab.sipp import start_ecscf

TEST_DATA = Path(os.environ.get("SOSROUTER_TEST_DATA") or ROOT.parent / "shared/data").resolve()
ECCDATA = TEST_DATA / "android-eccdata/eccdata.txt"


def test_guards_refuse_what_would_lose_calls_until_it_is_forced(network):
    start_ecscf(network, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11", "sip:10.60.0.12"))
    node.wait_for_member("sip:10.60.0.11", has_answered=True)
    for words, reason in (
        (("pool", "drain", "ecscf", "sip:10.60.0.11"), "last healthy member"),
        (("list", "remove", "local", "112"), "a call to 112"),
    ):
        for more in ((), ("--dry-run",)):
            refused = node.sosctl(*words, *more)
            assert refused.returncode == 1 and reason in refused.stderr
    assert (
        node.ask("pool", "add", "ecscf", "sip:10.60.0.13", "--dry-run")["changes"][0]["what"]
        == "pool ecscf: member sip:10.60.0.13"
    )
    assert node.ask("status")["config_version"] == 1
    assert [node.ask("pool", "remove", "ecscf", "sip:10.60.0.12")["changed"] for _ in range(2)] == [True, False]
    assert node.ask("pool", "drain", "ecscf", "sip:10.60.0.11", "--force")["changed"]
    assert "up, drained" in node.sosctl("pool", "show", "ecscf").stdout
    assert node.ask("pool", "enable", "ecscf", "sip:10.60.0.11")["version"] == 4
    assert node.ask("config", "rollback", "1")["version"] == 5 and node.ask("config", "show") == node.ask(
        "config", "show", "1"
    )
    assert node.ask("config", "history")["versions"][2]["what"] == "pool drain ecscf sip:10.60.0.11 --force"


def test_an_unconfirmed_change_is_undone_even_across_a_restart_of_control(network):
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    node.ask("list", "add", "local", "118", "--confirm-within", "1h")
    assert "sosctl confirm" in node.sosctl("list", "add", "local", "119").stderr
    assert node.ask("confirm")["confirmed"]
    node.ask("list", "add", "local", "119", "--confirm-within", "2s")
    node.control.stop()
    node.start_control()
    wait_for(
        "the rollback", lambda: node.ask("status")["config_version"] == 4 and not node.ask("status")["unconfirmed"]
    )
    assert [node.ask("explain", number)["verdict"] for number in ("118", "119")] == ["emergency", "ordinary"]
    assert "too late" in node.sosctl("confirm").stderr


def test_a_list_is_imported_whole_or_not_at_all_and_its_export_imports_again(network):
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    path = network.folder / "list"
    path.write_text("Service;Number\npolice;000\nfire;1,12E+02\n", encoding="utf-16")
    refused = node.sosctl("list", "import", "local", path)
    assert refused.returncode == 1 and f"{path}:3:" in refused.stderr and node.ask("status")["config_version"] == 1
    path.write_text("Service;Number\npolice;000\n;+4930110\n", encoding="utf-16")
    assert len(node.ask("list", "import", "local", path)["changes"]) == 2
    node.ask("list", "add", "local", "1[,;]?9[0-9]", "--pattern", "--action", "redirect")
    for words in ((), ("--json",)):
        path.write_text(node.sosctl("list", "export", "local", *words).stdout)
        assert not node.ask("list", "import", "local", path, "--replace")["changed"]
    path.write_text(json.dumps([{"number": "999"}, {"number": "112"}]))
    assert len(node.ask("list", "import", "france", path, "--replace")["changes"]) == 5


@pytest.mark.skipif(not ECCDATA.exists(), reason="needs Android's eccdata.txt in SOSROUTER_TEST_DATA")
def test_androids_list_imports_for_one_country_or_all(network):
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    assert node.sosctl("list", "import", "world", ECCDATA).returncode == 2
    node.ask("list", "import", "andorra", ECCDATA, "--country", "AD")
    assert node.ask("list", "export", "andorra")["networks"] == ["213"]
    node.ask("list", "import", "world", ECCDATA, "--country", "all")
    assert len(node.ask("list", "show")["lists"]) > 140
    verdict = node.ask("explain", "--cell", "424-02", "998")
    assert (verdict["list"], verdict["service"]) == ("world-ae", "urn:service:sos.ambulance")


def test_two_people_cannot_overwrite_each_other(network, tmp_path, monkeypatch):
    node = Node(network).start(ecscf_routing())
    first = node.ask("status")["config_version"]
    node.ask("pool", "create", "coast", "sip:10.60.0.14", "--test-calls", "--comment", "for the coast")
    assert node.ask("config", "history")["versions"][0]["what"].endswith("# for the coast")
    (tmp_path / "old.json").write_text(json.dumps(ecscf_routing()))
    assert f"not version {first}" in refusal(node, "apply", tmp_path / "old.json", "--if-version", first)
    assert "pool coast: test_calls" in [
        change["what"] for change in node.ask("config", "diff", first, first + 1)["changes"]
    ]

    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setenv("VISUAL", "sed -i s/10.60.0.14/10.60.0.15/")
    assert node.ask("config", "edit")["version"] == first + 2
    other = f"{BUILD}/sosctl --run-dir {node.config['run_dir']} pool delete coast"
    monkeypatch.setenv("VISUAL", f"{other}; sed -i s/10.60.0.15/10.60.0.16/")
    done = node.sosctl("config", "edit")
    assert done.returncode == 1 and "10.60.0.16" in Path(done.stderr.split()[-1]).read_text()
    assert "coast" not in node.ask("pool", "export")["pools"]
    assert "still names this pool" in refusal(node, "pool", "delete", "bgcf")


def test_large_areas_are_kept_apart_and_come_back_whole(network):
    routing = ecscf_routing()
    for n in range(1500):
        routing["areas"][f"a{n}"] = {
            "geometry": {"type": "Polygon", "coordinates": [box(n / 100, 47, (n + 1) / 100, 48)]}
        }
        routing["routes"].append({"service": "urn:service:sos", "area": f"a{n}", "pool": "psap-north"})
    node = Node(network).start(routing)
    node.ask("pool", "add", "psap-north", "sip:10.60.0.14")
    routing["pools"]["psap-north"]["members"].append({"uri": "sip:10.60.0.14"})
    state = Path(node.config["state_dir"])
    assert (state / "routing.json").stat().st_size < 5000 and len(list((state / "control.db-parts").iterdir())) == 2

    for lost in ("nothing", "routing-parts/*.cache", "routing-parts/*", "control.db*"):
        for daemon in (node.control, node.dataplane):
            daemon.stop()
        for path in state.glob(lost):
            os.truncate(path, 1000) if "parts" in lost else subprocess.run(["rm", "-r", path], check=True)
        node.start()
        assert ("routing config restored" in node.dataplane.output()) == (lost != "routing-parts/*")
        node.ask("pool", "enable", "psap-north", "sip:10.60.0.14")
        assert node.ask("config", "show") == routing and node.ask("status")["areas"] == 1502

    # A cache does not keep a lost part from being stored again, and a rollback by the timer needs no disk.
    node.dataplane.stop()
    areas = next(state.glob("routing-parts/*.cache")).with_suffix(".json")
    areas.unlink()
    node.start_dataplane()
    node.ask("pool", "add", "psap-north", "sip:10.60.0.15", "--force")
    assert areas.exists()
    node.ask("area", "remove", "a1", "--confirm-within", "1s", "--force")
    (state / "control.db-parts" / areas.name).unlink()
    wait_for("the rollback", lambda: node.ask("status")["areas"] == 1502)
