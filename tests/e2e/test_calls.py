"""Whole calls from SIPp and baresip."""

import os
import signal
import socket
import subprocess
from pathlib import Path

import pytest
from peers import DOMAIN, Baresip, Capture, body_with_location

from lab.network import PHONES, ROOT, LabError, wait_for
from lab.node import Node, example_routing
from lab.peer import Message, Peer, open_socket, request
from lab.sipp import start_ecscf, start_phone


def test_the_demo_tells_its_story_and_leaves_nothing_behind():
    before = set(Path("/tmp").glob("soslab-*")), set(Path("/run/netns").glob("soslab-*"))
    done = subprocess.run([ROOT / "deploy/demo"], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "9 emergency calls: 8 answered, 1 redirected, 0 lost." in done.stdout

    with subprocess.Popen(
        [ROOT / "deploy/demo"], stdout=subprocess.PIPE, text=True, env={**os.environ, "PYTHONUNBUFFERED": "1"}
    ) as demo:
        next(line for line in demo.stdout if line.startswith("2."))
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 130
    assert (set(Path("/tmp").glob("soslab-*")), set(Path("/run/netns").glob("soslab-*"))) == before


@pytest.mark.parametrize("driver, workers", [("af_packet", 1), ("af_xdp", 1), ("af_packet", 2), ("af_xdp", 2)])
def test_10000_calls_complete_while_config_is_pushed_and_an_ecscf_is_killed(network, driver, workers):
    doomed = start_ecscf(network, "10.60.0.11", trace=False)
    start_ecscf(network, "10.60.0.12", trace=False)
    routing = example_routing("sip:10.60.0.11", "sip:10.60.0.12")
    node = Node(network, driver, workers=workers).start(routing)
    phones = [start_phone(network, "112", address, calls=2500, rate=300) for address in PHONES[:4]]

    def push_until(condition):
        while not condition():
            routing["lists"]["uk"]["entries"][0]["number"] = str(
                int(routing["lists"]["uk"]["entries"][0]["number"]) + 1
            )
            assert node.apply(routing)["changed"]

    def all_have_ended():
        return all(phone.process.child.poll() is not None for phone in phones)

    push_until(lambda: node.counter("emergency_answered") > 3000 or all_have_ended())
    # A dialog dies with its E-CSCF, and no proxy can save its BYE. So the phones start no call for a moment,
    # and the kill falls between two. The router is told nothing.
    for phone in phones:
        phone.toggle_pause()
    wait_for("the calls in progress to end", lambda: all(phone.is_idle() for phone in phones))
    doomed.process.stop()
    for phone in phones:
        phone.toggle_pause()
    push_until(all_have_ended)

    assert [phone.finish() for phone in phones] == [(2500, 0)] * 4
    status = node.ask("status")
    assert status["counters"]["emergency_answered"] == 10000
    assert status["counters"]["emergency_failovers"] > 0
    assert status["config_version"] > 10
    assert all(worker["emergency_requests"] > 0 for worker in status["workers"])
    assert {name: n for name, n in status["counters"].items() if name.startswith("dropped") and n} == {}


@pytest.mark.parametrize("network", [2], indirect=True)
def test_af_xdp_refuses_an_interface_whose_queues_it_cannot_all_serve(network):
    with pytest.raises(LabError, match="eth1 has receive-only queues"):
        Node(network, "af_xdp").start_dataplane()


@pytest.mark.parametrize("driver", ["af_packet", "af_xdp"])
def test_sipp_calls_with_large_bodies_over_every_transport_and_tshark_finds_no_fault(network, certificates, driver):
    router = certificates("router", "IP:10.45.0.1", "IP:fd45::1")
    node = Node(network, driver, tls={"certificate": f"{router}.crt", "private_key": f"{router}.key"})
    for listener in node.config["listen"]:
        listener["transports"] = ["udp", "tcp", "tls"]
    node.start()
    captures = [Capture(network.phones), Capture(network.core)]
    ecscfs = {
        "sip:[fd60::11]": start_ecscf(network, "fd60::11"),
        "sip:10.60.0.11": start_ecscf(network, "10.60.0.11"),
        "sip:10.60.0.12;transport=tcp": start_ecscf(network, "10.60.0.12", "tcp"),
    }
    # Debian's SIPp has no TLS of its own, so socat carries its TCP.
    for here, there in (
        ("TCP4-LISTEN:6000,bind=10.45.0.7", "10.45.0.1"),
        ("TCP6-LISTEN:6000,bind=[fd45::7]", "[fd45::1]"),
    ):
        network.phones.start(
            "socat", "socat", f"{here},fork,reuseaddr", f"OPENSSL:{there}:5061,cafile={network.folder}/ca.crt"
        )
    for address in ("10.45.0.7", "fd45::7"):
        network.phones.wait_for_listener(address, 6000)

    cases = [
        (address, transport, size)
        for address in ("10.45.0.7", "fd45::7")
        for transport in ("udp", "tcp", "tls")
        for size in (4000, 18000)
    ]
    for number, (address, transport, size) in enumerate(cases):
        member, ecscf = list(ecscfs.items())[number % 3]
        node.apply(example_routing(member))
        body = body_with_location(size)
        tunnel = ("[fd45::7]:6000" if ":" in address else "10.45.0.7:6000") if transport == "tls" else ""
        phone = start_phone(
            network, "112", address, router=tunnel, transport=transport.replace("tls", "tcp"), body=body
        )
        assert phone.finish() == (1, 0), (address, transport, size)
        invite = [traced for traced in ecscf.messages() if traced.text.startswith("INVITE")][-1]
        assert invite.header("Content-Length") == str(size) and body.replace("\r\n", "\n") in invite.text
        assert (";transport=tls" in invite.text) == (transport == "tls")

    for ecscf in ecscfs.values():
        ecscf.process.stop()
    assert start_phone(network, "112").finish() == (0, 1)
    wait_for("the 380 to be captured", lambda: captures[0].fields("sip.Status-Code == 380"))
    wait_for("each INVITE", lambda: len(set(captures[1].fields('sip.Method == "INVITE"', "sip.Call-ID"))) >= len(cases))
    for capture in captures:
        capture.stop()
        assert capture.faults() == []


def test_baresip_calls_112_over_every_transport_and_family(network, certificates):
    router = certificates("router", "IP:10.45.0.1", "IP:fd45::1")
    ecscfs = {"10.45.0.7": "10.60.0.11", "fd45::7": "fd60::11"}  # the router does not relay media
    node = Node(network, tls={"certificate": f"{router}.crt", "private_key": f"{router}.key"})
    for listener in node.config["listen"]:
        listener["transports"] = ["udp", "tcp", "tls"]
    node.start()
    for address, member in ecscfs.items():
        ecscf = start_ecscf(network, member)
        node.apply(example_routing(f"sip:[{member}]" if ":" in member else f"sip:{member}"))
        for count, transport in enumerate(("udp", "tcp", "tls"), 1):
            phone = Baresip(network, "alice", address, transport)
            phone.call("112")
            phone.hang_up()
            wait_for(
                "the BYE",
                lambda: len({m.header("Call-ID") for m in ecscf.messages() if m.text.startswith("BYE")}) == count,
            )
            invite = [m for m in ecscf.messages() if m.text.startswith("INVITE urn:service:sos ")][-1]
            assert f"SIP/2.0/{transport.upper()} " in invite.text
            phone.process.stop()


def test_phones_register_at_kamailio_call_each_other_dial_112_and_are_called_back(network):
    network.core.start(
        "kamailio", "kamailio", "-DD", "-E", "-Y", network.folder, "-f", Path(__file__).parent / "kamailio.cfg"
    )
    network.core.wait_for_listener("10.60.0.20")
    ecscf = start_ecscf(network, "10.60.0.11")
    node = Node(network, workers=2).start(example_routing("sip:10.60.0.11"))
    alice = Baresip(network, "alice", "10.45.0.7", register=True)
    bob = Baresip(network, "bob", "10.45.0.8", "tcp", register=True)
    wait_for("both registrations", lambda: node.ask("registrations")["total"] == 2)
    [listed] = node.ask("registrations", "alice")["registrations"]
    assert listed["identities"] == [f"sip:alice@{DOMAIN}", "tel:+4915550100123"]
    assert " tcp:10.45.0." in node.sosctl("registrations").stdout

    for caller, callee, name in ((alice, bob, "bob"), (bob, alice, "alice")):
        caller.call(name)
        callee.expect("CALL_ESTABLISHED")
        bob.hang_up()
        alice.expect("CALL_CLOSED")

    alice.call("112")
    alice.hang_up()
    [invite] = {m.text for m in ecscf.messages() if m.text.startswith("INVITE")}
    assert f"P-Asserted-Identity: <sip:alice@{DOMAIN}>\nP-Asserted-Identity: <tel:+4915550100123>\n" in invite

    psap = Peer(open_socket(network.core, "10.60.0.13", 5060, socket.SOCK_DGRAM))
    psap.socket.connect(("10.60.0.20", 5060))
    sdp = b"v=0\r\no=- 1 1 IN IP4 10.45.0.9\r\ns=-\r\nc=IN IP4 10.45.0.9\r\nt=0 0\r\nm=audio 4000 RTP/AVP 0\r\n"
    psap.send(
        request(
            f"sip:alice@{DOMAIN}",
            "Priority: psap-callback",
            "Contact: <sip:psap@10.60.0.13>",
            "Content-Type: application/sdp",
            via="UDP 10.60.0.13",
            body=sdp,
        )
    )
    answer: Message = psap.expect("SIP/2.0 200")
    psap.send(
        request(
            answer.header("Contact").split(">")[0].lstrip("<"),
            *(f"Route: {r}" for r in reversed(answer.all("Record-Route"))),
            method="ACK",
            via="UDP 10.60.0.13",
            call_id=answer.header("Call-ID"),
            to=answer.header("To"),
        )
    )
    alice.expect("CALL_ESTABLISHED")
    assert node.counter("emergency_callbacks") == 1

    bob.do("quit")
    wait_for("bob's de-registration", lambda: node.ask("registrations")["total"] == 1)
