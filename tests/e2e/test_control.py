"""The two daemons and sosctl: changes, restarts, and what they leave behind."""

import json
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from lab.network import wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, request


def numbers(node):
    return [entry.get("number") for entry in node.ask("list", "show", "local")["lists"]["local"]["entries"]]


def test_changes_are_versioned_repeatable_made_in_turn_and_refused_whole(network):
    node = Node(network).start()
    assert node.sosctl("list", "add", "local", "118").returncode == 1
    assert "NO ROUTING CONFIG" in node.sosctl("status").stdout
    routing = example_routing("sip:10.60.0.11")
    assert [node.apply(routing)["changed"] for _ in range(2)] == [True, False]

    with ThreadPoolExecutor(8) as pool:
        versions = list(pool.map(lambda n: node.ask("list", "add", "local", f"0{n}")["version"], range(8)))
    assert sorted(versions) == list(range(2, 10))
    assert set(numbers(node)) >= {f"0{n}" for n in range(8)}
    assert not node.ask("list", "add", "local", "0-1")["changed"]
    assert [node.ask("list", "remove", "local", "01")["changed"] for _ in range(2)] == [True, False]
    node.ask("list", "add", "italy", "11[358]", "--pattern", "--network", "222", "--service", "urn:service:sos.fire")
    assert node.ask("explain", "--cell", "222-01", "115")["list"] == "italy"

    running = node.ask("config", "show")
    for words, message in (
        (("local", "1x2"), "expected digits"),
        (("locl", "1"), 'did you mean "local"'),
        (("local", "1", "--service", "polce"), "service URN"),
    ):
        refused = node.sosctl("list", "add", *words)
        assert refused.returncode == 1 and message in refused.stderr
    broken = network.folder / "broken.json"
    broken.write_text(json.dumps({**routing, "polcy": {}, "ordinary_pool": "cor"}, indent=1))
    refused = node.sosctl("apply", broken)
    assert refused.returncode == 1 and refused.stderr.count(f"{broken}:") == 2
    assert node.ask("config", "show") == running
    wait_for("old snapshots to be freed", lambda: node.ask("status")["old_snapshots"] == 0)
    folders = (node.run_dir, node.folder / "state")
    assert all(path.stat().st_mode & 0o007 == 0 for folder in folders for path in folder.iterdir())


@pytest.mark.parametrize("driver", ["af_packet", "af_xdp"])
def test_a_call_survives_sigkill_and_sigterm_restores_the_interface(network, driver):
    def interface():
        [link] = json.loads(network.router.run("ip", "-j", "-d", "link", "show", "eth1"))
        ipv6 = network.router.run("cat", "/proc/sys/net/ipv6/conf/eth1/disable_ipv6")
        return link["flags"], link["promiscuity"], link.get("xdp"), ipv6, network.router.run("ethtool", "-k", "eth1")

    before = interface()
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node = Node(network, driver).start(example_routing("sip:10.60.0.11"))
    ports = node.ask("status")["ports"]
    phone.send(request(call_id="survivor"))
    ecscf.send(ecscf.expect("INVITE").answer("200 OK"))
    answer = phone.expect("SIP/2.0 200")

    node.control.stop()
    node.dataplane.stop()
    node.start_dataplane()
    assert "with its cached matcher" in node.dataplane.output()
    phone.send(
        request(
            "sip:psap@10.60.0.11",
            *(f"Route: {route}" for route in reversed(answer.all("Record-Route"))),
            method="BYE",
            call_id="survivor",
            to=answer.header("To"),
        )
    )
    ecscf.expect("BYE")
    node.start_control()
    status = node.ask("status")
    assert status["config_version"] == 1 and [p["mac"] for p in status["ports"]] == [p["mac"] for p in ports]

    phone.send(request(call_id="during-the-stop"))  # which nobody answers
    phone.expect("SIP/2.0 100")
    assert node.dataplane.stop(signal.SIGTERM) == 0
    phone.expect("SIP/2.0 380", "during-the-stop")
    assert interface() == before
    assert "sos0" not in network.router.run("ip", "link")
    assert "dataplane does not answer" in node.sosctl("status").stderr
    assert node.control.stop(signal.SIGTERM) == 0


def test_either_daemon_makes_good_what_the_other_has_lost(network):
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    node.ask("list", "add", "local", "118")
    state = Path(node.config["state_dir"])
    node.dataplane.stop()
    for name in ("routing.json", "token-key.json", "matcher.cache"):
        (state / name).write_text("damaged")
    node.start_dataplane()
    wait_for("control to push the config again", lambda: node.ask("status")["ready"])
    set_aside = sorted(file.name.split(".")[0] for file in state.glob("*.set-aside-*"))
    assert set_aside == ["routing", "state", "token-key"]  # the state is of no use under a new key

    node.control.stop()
    shutil.move(state / "control.db", network.folder)
    node.start_control()
    assert "118" in numbers(node)

    second = network.router.start("second", BUILD / "sosrouter-dataplane", "--node", network.folder / "node.json")
    assert second.child.wait(30) == 1 and "give each node its own run_dir" in second.output()


def test_changes_that_wait_for_the_dataplane_keep_no_threads_and_hold_up_no_stop(network):
    node = Node(network).start(example_routing("sip:10.60.0.11"))

    def threads():
        return len(list(Path(f"/proc/{node.control.child.pid}/task").iterdir()))

    def queue_changes(pool):
        changes = [pool.submit(node.sosctl, "list", "add", "local", 7000 + n) for n in range(8)]
        wait_for("a thread for each change", lambda: threads() >= usual + 7)
        return changes

    usual = threads()
    node.dataplane.stop(signal.SIGTERM)
    with ThreadPoolExecutor(8) as pool:
        changes = queue_changes(pool)
        node.start_dataplane()
        assert [change.result().returncode for change in changes] == [0] * 8
        wait_for("the spare threads to end", lambda: threads() <= usual + 1)

        node.dataplane.stop(signal.SIGTERM)
        changes = queue_changes(pool)
        node.control.child.send_signal(signal.SIGTERM)
        assert sum("is stopping" in change.result().stderr for change in changes) >= 6
    assert node.control.child.wait(30) == 0


def test_deny_resources_redirects_a_ringing_call_and_the_log_stays_text(network):
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node = Node(network, workers=2).start(example_routing("sip:10.60.0.11"))
    call_id = "odd\x1b[2J"
    phone.send(request(call_id=call_id))
    ecscf.send(ecscf.expect("INVITE").answer("183 Session Progress"))
    phone.expect("SIP/2.0 183")
    assert node.sosctl("call", "deny-resources", "unknown").returncode == 1
    assert node.ask("call", "deny-resources", call_id)["redirected"]
    phone.expect("SIP/2.0 380")
    ecscf.expect("CANCEL")
    node.dataplane.wait_for_output(r"call-id=odd\x1b[2J")
