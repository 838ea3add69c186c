"""Policy control over Rx and N5."""

import signal

import pytest

from lab.network import wait_for
from lab.node import Node, example_routing
from lab.pcrf import rx_settings, start_pcrf, wait_for_servers
from lab.sipp import start_ecscf, start_phone
from peers import Baresip, Capture
from policy_peers import CELL, IMEI, IMSI, NUMBER, KamailioPcrf, Pcf


def start_node(network, settings, **more):
    node = Node(network, policy_control=settings, **more).start(example_routing("sip:10.60.0.11"))
    return node, start_ecscf(network, "10.60.0.11")


def record_with_session(node, **wanted):
    def find():
        records = node.ask("calls")["calls"]
        return next((each for each in records if wanted.items() <= (each["policy_control"] or {}).items()), None)

    return wait_for(f"a session with {wanted}", find)


@pytest.mark.parametrize("way", ["rx", "rx through a relay", "n5", "n5 over tls"])
def test_a_call_gets_its_bearer_and_gives_it_back(network, certificates, way):
    capture = Capture(network.core)
    if way.startswith("rx"):
        server = KamailioPcrf(network, "relay" in way)
    else:
        credentials = certificates("pcf", "IP:10.60.0.13"), certificates("router", "IP:10.60.0.1")
        server = Pcf(network, credentials=credentials if "tls" in way else None)
    # The longest wait, since this test is not about speed.
    node, ecscf = start_node(network, {**server.settings, "wait_ms": 1000}, workers=2)
    wait_for_servers(node, "up")
    phone = Baresip(network, "anonymous", "10.45.0.7")

    phone.call("112")
    wait_for("the media of the answer", lambda: server.requests() == ["media", "media"])
    server.report_bearer_and_cell()
    phone.hang_up()
    record = record_with_session(node, session="closed", bearer="allocated", imsi=IMSI, imei=IMEI, cell=CELL)
    assert server.requests() == ["media", "media", "close"]
    invite = next(each for each in ecscf.messages() if each.text.startswith("INVITE"))
    assert invite.header("P-Asserted-Identity").strip() == f"<{record['callback']}>" == f"<tel:+{NUMBER}>"
    shown = node.sosctl("call", "show", record["call_id"]).stdout
    assert all(text in shown for text in (IMSI, CELL, "PCRF" if way.startswith("rx") else "PCF", " allocated "))

    phone.call("112")
    wait_for("the media of the answer", lambda: len(server.requests()) == 5)
    server.abort()
    phone.expect("CALL_CLOSED")
    wait_for("the session to be closed", lambda: server.requests()[5:] == ["close"])
    wait_for("the second BYE", lambda: sum(each.text.startswith("BYE") for each in ecscf.messages()) >= 2)

    server.refuse()
    phone.call("112")  # it follows the 380 to the URN, and is then left to do without a bearer
    phone.hang_up()
    wait_for("all sessions to end", lambda: not any(each["policy_sessions"] for each in node.ask("status")["workers"]))
    record_with_session(node, bearer="refused")
    failed = wait_for("the record of the first try", lambda: node.ask("calls", "--failed")["calls"])
    assert [each["status"] for each in failed] == [380]
    assert node.counter("policy_messages_malformed") == node.counter("policy_messages_ignored") == 0

    node.dataplane.stop(signal.SIGTERM)
    capture.stop()
    assert capture.faults() == []
    if way.startswith("rx"):
        assert capture.fields("diameter && _ws.expert.severity >= warning && !tcp.analysis.flags") == []
        answers = "diameter.flags.request == 0 && diameter.cmd.code in {258, 274}"
        assert capture.fields(answers, "diameter.Result-Code") == ["2001", "2001"]
        assert set(capture.fields("diameter.Service-URN", "diameter.Service-URN")) == {b"sos".hex()}
        filters = capture.fields("diameter", "diameter.Flow-Description")
        assert "permit in 17 from 10.45.0.7 to 10.60.0.11" in str(filters)


def calls_succeed(network, calls=20):
    assert start_phone(network, "112", calls=calls, rate=100).finish() == (calls, 0)


def test_no_call_fails_while_the_pcrf_is_dead_slow_or_garbled(network):
    node, _ = start_node(network, rx_settings(("pcrf.example.net", "10.60.0.13")))
    calls_succeed(network)
    wait_for("the alarm", lambda: "policy_control_failing" in str(node.ask("status")["alarms"]))

    for options, counter in ((["--delay", "2"], "policy_waits_expired"), (["--garble"], "policy_messages_malformed")):
        pcrf = start_pcrf(network.core, "10.60.0.13", "pcrf.example.net", *options)
        wait_for_servers(node, "up")
        calls_succeed(network)
        assert node.counter(counter) >= 20
        pcrf.stop()
        wait_for_servers(node, "down")

    start_pcrf(network.core, "10.60.0.13", "pcrf.example.net")
    wait_for("all sessions to end", lambda: not node.ask("status")["workers"][0]["policy_sessions"], 40)
    assert node.counter("policy_sessions_abandoned") == 0


def test_a_second_pcrf_takes_over_and_a_session_outlasts_a_crash(network):
    peers = [("first.example.net", "10.60.0.12"), ("second.example.net", "10.60.0.13")]
    first, second = (start_pcrf(network.core, address, host) for host, address in peers)
    node, _ = start_node(network, rx_settings(*peers))
    wait_for_servers(node, "up", "up")
    phone = Baresip(network, "anonymous", "10.45.0.7")
    phone.call("112")
    wait_for("the media of the answer", lambda: first.output().split() == ["AAR", "AAR"])
    node.dataplane.stop()
    node.start_dataplane()
    phone.hang_up()
    wait_for("the session to be closed", lambda: first.output().split()[-1] == "STR")

    phone.call("112")
    first.child.send_signal(signal.SIGSTOP)
    before = second.output().count("STR")
    calls_succeed(network)
    wait_for("the second PCRF to close them", lambda: second.output().count("STR") >= before + 20)
    first.stop()
    phone.hang_up()


def test_a_second_pcf_takes_over(network):
    first, second = Pcf(network, "10.60.0.12"), Pcf(network, "10.60.0.13")
    first.settings["n5"]["servers"].append(second.root)
    node, _ = start_node(network, first.settings)
    wait_for_servers(node, "up", "up")
    calls_succeed(network, 50)
    wait_for("the sessions to be closed", lambda: first.requests().count("close") == 50)
    first.stop()
    calls_succeed(network)
    wait_for("the sessions to be closed", lambda: second.requests().count("close") == 20)
    assert not first.sessions and not second.sessions
    wait_for_servers(node, "down", "up")


@pytest.mark.parametrize("fault", ["a proxy says 504", "an unlisted PCF dies", "308"])
def test_a_session_leaves_a_pcf_that_is_gone(network, fault):
    first, second = Pcf(network, "10.60.0.12"), Pcf(network, "10.60.0.13")

    def redirect(status, path):
        return status, [("location", second.root + path)], None

    def detour(method, path):
        if fault == "an unlisted PCF dies":
            first.detour = lambda method, path: None
            second.detour = lambda method, path: second.stop() if method == "PATCH" else None
            return redirect(307, path)
        if fault == "308" and method == "PATCH":
            second.sessions.update(first.sessions)
            first.detour = lambda method, path: (500, [], None)
            return redirect(308, path)
        return (504, [], None) if first.sessions else None

    first.detour = detour
    if fault == "a proxy says 504":
        first.settings["n5"]["servers"].append(second.root)
    node, _ = start_node(network, {**first.settings, "wait_ms": 1000})
    wait_for_servers(node, *["up"] * len(first.settings["n5"]["servers"]))
    assert start_phone(network, "112", hold_ms=1000).finish() == (1, 0)
    survivor = first if fault == "an unlisted PCF dies" else second
    wait_for("the session to be closed where it went", lambda: "close" in survivor.requests())
