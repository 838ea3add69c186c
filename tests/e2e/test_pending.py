"""Calls that are being set up when the dataplane is killed or stopped."""

import signal

import pytest

from lab.node import Node, ecscf_routing, example_routing
from lab.peer import Peer, request

NORTH = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001"


def restart(node, how=signal.SIGKILL):
    node.dataplane.stop(how)
    node.start_dataplane()


def acknowledge(phone, answer):
    routes = [f"Route: {route}" for route in reversed(answer.all("Record-Route"))]
    phone.send(request("sip:psap", *routes, method="ACK", call_id=answer.header("Call-ID"), to=answer.header("To")))


@pytest.mark.parametrize("first_member", ["silent", "stalled"])
def test_after_sigkill_the_next_member_gets_a_call_that_the_first_has_not_taken(network, first_member):
    first, second = (Peer.connect(network.core, address) for address in ("10.60.0.11", "10.60.0.12"))
    timers = {"answer_timeout_ms": 1500, "progress_timeout_ms": 1500, "probe_interval_ms": 600000}
    node = Node(network).start(example_routing("sip:10.60.0.11", "sip:10.60.0.12", **timers))
    phone = Peer.connect(network.phones, "10.45.0.7")
    phone.send(request(call_id="pending"))
    phone.expect("SIP/2.0 100")  # so the phone does not repeat its request
    invite = first.expect("INVITE")
    if first_member == "stalled":
        first.send(invite.answer("100 Trying"))
        first.send(request("sip:10.60.0.1", method="OPTIONS", via="UDP 10.60.0.11"))
        first.expect("SIP/2.0 200")  # so the 100 has been received
    restart(node)

    second.send(second.expect("INVITE", "pending").answer("200 OK"))
    acknowledge(phone, phone.expect("SIP/2.0 200"))
    record = node.wait_for_record("pending", outcome="answered", confirmed=True)
    assert [attempt["result"] for attempt in record["attempts"]] == [first_member, "answered"]
    assert (node.counter("emergency_resumed"), node.counter("emergency_failovers")) == (1, 1)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL], ids=lambda how: how.name)
def test_after_an_ecscf_has_restarted_a_cancel_reaches_the_psap_that_rings(network, how):
    psap, pcscf = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.core, "10.60.0.20")
    node = Node(network, workers=2).start(ecscf_routing())
    sent = request("urn:service:sos", NORTH, via="UDP 10.60.0.20", call_id="ringing")
    pcscf.send(sent)
    invite = psap.expect("INVITE")
    psap.send(invite.answer("180 Ringing"))
    pcscf.expect("SIP/2.0 180")
    restart(node, how)

    pcscf.send(sent.replace(b"INVITE", b"CANCEL").replace(f"{NORTH}\r\n".encode(), b""))
    cancel = psap.expect("CANCEL")
    assert cancel.header("Via") == invite.header("Via")
    psap.send(cancel.answer("200 OK"))
    psap.send(invite.answer("487 Request Terminated"))
    pcscf.expect("SIP/2.0 487")
    psap.expect("ACK")
    node.wait_for_record("ringing", outcome="cancelled", status=487, area="north")


@pytest.mark.parametrize(
    "how, address", [(signal.SIGKILL, "10.45.0.7"), (signal.SIGTERM, "fd45::7")], ids=["SIGKILL", "SIGTERM"]
)
def test_a_phone_learns_that_a_restart_has_closed_its_connection_and_gets_the_200_on_its_next(network, how, address):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11", probe_interval_ms=600000))
    phone = Peer.connect(network.phones, address, tcp=True)
    phone.send(sent := request(via="TCP phone.invalid", call_id="ringing"))
    invite = ecscf.expect("INVITE")
    ecscf.send(invite.answer("180 Ringing"))
    phone.expect("SIP/2.0 180")
    restart(node, how)
    assert phone.socket.recv(1) == b""

    ecscf.send(invite.answer("200 OK"))
    phone = Peer.connect(network.phones, address, tcp=True)
    phone.send(sent)
    acknowledge(phone, phone.expect("SIP/2.0 200"))
    node.wait_for_record("ringing", outcome="answered", confirmed=True)


@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:100], lambda data: data.replace(b"before", b"bef0re")],
    ids=["cut short", "changed"],
)
def test_a_damaged_file_of_pending_calls_is_counted_and_costs_no_call(network, damage):
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    phone.send(request(call_id="before"))
    ringing = ecscf.expect("INVITE")
    ecscf.send(ringing.answer("180 Ringing"))
    phone.expect("SIP/2.0 180")
    node.dataplane.stop()
    [file] = node.run_dir.glob("pending-*.calls")
    file.write_bytes(damage(file.read_bytes()))
    node.start_dataplane()
    assert (node.counter("pending_not_resumed"), node.counter("emergency_resumed")) == (1, 0)

    phone.send(request(call_id="after"))
    ecscf.send(ecscf.expect("INVITE", "after").answer("200 OK"))
    phone.expect("SIP/2.0 200", "after")
    node.wait_for_record("after", outcome="answered")
    ecscf.send(ringing.answer("200 OK"))  # it passes by its token
    phone.expect("SIP/2.0 200", "before")
    assert not file.exists()
