"""Changing the config safely, through sosctl."""

import json
import os
from pathlib import Path

import pytest

from lab.network import ROOT, wait_for
from lab.node import Node, example_routing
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
