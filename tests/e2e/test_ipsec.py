"""IMS IPsec through the real dataplane, against Scapy's ESP and tshark's."""

import itertools
import signal
import socket
import subprocess

import pytest
from esp_phone import SUITES, EspPhone
from peers import Capture, body_with_location
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.packet import Raw

from lab.network import wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, request

LARGE = body_with_location(4000).encode()
TSHARK_NAMES = {
    "aes-cbc": "AES-CBC [RFC3602]",
    "aes-gcm": "AES-GCM with 16 octet ICV [RFC4106]",
    "null": "NULL",
    "hmac-sha-1-96": "HMAC-SHA-1-96 [RFC2404]",
    "hmac-md5-96": "HMAC-MD5-96 [RFC2403]",
}


@pytest.fixture
def core(network):
    return Peer.connect(network.core, "10.60.0.20")


@pytest.fixture
def node(network, core):
    node = Node(network, workers=2)
    # The core answers probes only while a test waits for it.
    return node.start(example_routing("sip:10.60.0.20;transport=udp", answer_timeout_ms=5000, give_up_ms=8000))


def set_up_call(phone, core):
    """With a body each way that needs fragments, or several segments."""
    phone.send(phone.request("tel:112", "Content-Type: multipart/mixed;boundary=part", body=LARGE))
    while (invite := core.expect("INVITE urn:service:sos")).header(
        "P-Asserted-Identity"
    ) != f"<sip:{phone.user}@example.net>":
        continue
    assert invite.body == LARGE and "Security-" not in invite.head and "sec-agree" not in invite.head
    core.send(invite.answer("200 OK", "Content-Type: multipart/mixed;boundary=part", body=LARGE))
    answer = phone.expect("SIP/2.0 200")
    assert answer.body == LARGE
    return invite, answer


def acknowledge(phone, core, answer):
    routes = [f"Route: {route}" for route in reversed(answer.all("Record-Route"))]
    phone.send(
        phone.request(
            "sip:psap@10.60.0.20", *routes, method="ACK", call_id=answer.header("Call-ID"), to=answer.header("To")
        )
    )
    core.expect("ACK", answer.header("Call-ID"))


def hang_up_from_the_core(phone, core, invite):
    routes = [f"Route: {route}" for route in invite.all("Record-Route")]
    call_id = invite.header("Call-ID")
    core.send(
        request(
            f"sip:{phone.host}:{phone.port}",
            *routes,
            method="BYE",
            via="UDP 10.60.0.20",
            call_id=call_id,
            to=invite.header("From"),
        )
    )
    bye = phone.expect("BYE")
    assert phone.answer_on is phone.server
    phone.send(bye.answer("200 OK"), phone.server if phone.tcp else phone.client)
    core.expect("SIP/2.0 200", call_id)


def tshark_fields(capture, pairs, field):
    """For each ESP packet of these pairs."""
    words = ["-o", "esp.enable_encryption_decode:TRUE", "-o", "esp.enable_authentication_check:TRUE"]
    words += ["-o", "udp.check_checksum:TRUE", "-o", "tcp.check_checksum:TRUE"]
    for family, pair in pairs:
        alg, ealg = (TSHARK_NAMES[name] for name in pair.suite.split("/"))
        keys = [f"0x{key.hex()}" if key else "" for key in pair.keys]
        row = [family, "*", "*", f"0x{pair.spi:08x}", ealg, keys[0], alg, keys[1]]
        words += ["-o", "uat:esp_sa:" + ",".join(f'"{cell}"' for cell in row)]
    spis = ",".join(str(pair.spi) for _, pair in pairs)
    words += ["-Y", f"esp.spi in {{{spis}}}", "-T", "fields", *(word for name in field for word in ("-e", name))]
    done = subprocess.run(["tshark", "-n", "-r", capture.file, *words], capture_output=True, text=True, check=True)
    return [line.split("\t") for line in done.stdout.splitlines()]


def test_a_call_outlasts_a_reauthentication_with_every_algorithm_transport_and_family(network, node, core):
    capture = Capture(network.phones)
    pairs = []
    network.phones.ip(*(f"address add fd45::{n}/64 dev eth0 nodad" for n in range(8, 13)))
    for number, suite in enumerate(SUITES, 7):
        for address, tcp in itertools.product((f"10.45.0.{number}", f"fd45::{number}"), (False, True)):
            print(suite, address, "tcp" if tcp else "udp")
            phone = EspPhone(network, address, suite, tcp, sos=True)
            first, challenge, second = phone.register(core)
            assert first.header("Authorization").endswith('integrity-protected="no"')
            assert second.header("Authorization").endswith('integrity-protected="yes"')
            assert phone.ck.hex() not in challenge.head and phone.ik.hex() not in challenge.head
            invite, answer = set_up_call(phone, core)
            phone.register(core)
            acknowledge(phone, core, answer)
            hang_up_from_the_core(phone, core, invite)
            phone.raw.close()
            # tshark has no GMAC.
            pairs += [("IPv6" if phone.v6 else "IPv4", pair) for pair in phone.pairs if "gmac" not in suite]

    sent = sum(len(pair.sequences) for _, pair in pairs)
    wait_for("dumpcap to catch up", lambda: phone.last_received[-32:] in capture.file.read_bytes())
    capture.stop()
    rows = tshark_fields(capture, pairs, ["esp.icv_good", "udp.checksum.status", "tcp.checksum.status", "sip.Method"])
    assert len(rows) >= sent and all(row[0] == "1" and row[1] + row[2] == "1" for row in rows), rows
    assert sum(row[3] == "BYE" for row in rows) >= 20


def test_what_is_forged_replayed_or_in_the_clear_is_counted_and_goes_nowhere(network, node, core):
    phone = EspPhone(network, "10.45.0.7", "hmac-sha-1-96/null")
    phone.register(core)
    good = phone.seal(phone.client, UDP() / Raw(phone.request("tel:555", method="MESSAGE", call_id="good")))
    other = phone.seal(phone.client, UDP() / Raw(phone.request("tel:555", method="MESSAGE", call_id="evil")))
    for data in (good, good, other.replace(b"555", b"556"), b"\x7f" + other[1:]):
        phone.send_esp(data)

    Peer.connect(network.phones, "10.45.0.7", port=phone.client.ports[0], router_port=5064).send(
        phone.request("tel:112")
    )
    with network.phones.entered():
        wire = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_RAW)
    syn = IP(src="10.45.0.7", dst="10.45.0.1", id=7) / TCP(sport=phone.client.ports[0], dport=5064)
    for packet in [syn, *fragment(syn, 8)]:
        wire.sendto(bytes(packet), ("10.45.0.1", 0))

    wanted = {"dropped_esp_replayed": 1, "dropped_esp_forged": 1, "dropped_esp_unknown_spi": 1, "dropped_cleartext": 3}
    wait_for(f"{wanted}", lambda: wanted.items() <= node.ask("counters").items())
    assert node.counter("emergency_requests") == 0 and node.counter("ordinary_requests") == 3
    assert not network.router.run("ss", "-Htn", "state", "syn-recv")

    phone.plain.send(request("tel:112"))
    assert not core.expect("INVITE").all("P-Asserted-Identity")


def test_associations_survive_a_crash_and_their_keys_show_nowhere(network, node, core):
    file = network.folder / "trace.pcapng"
    trace = network.router.start("trace", BUILD / "sosctl", "--run-dir", node.config["run_dir"], "trace", file)
    trace.wait_for_output("tracing")
    phone = EspPhone(network, "10.45.0.7", "null/aes-gcm", sos=True)
    phone.register(core)
    invite, answer = set_up_call(phone, core)
    wait_for("the trace", lambda: b"WWW-Authenticate" in file.read_bytes())
    wait_for("the record", lambda: node.ask("calls")["calls"])
    trace.stop(signal.SIGINT)
    shown = file.read_bytes() + (node.dataplane.output() + node.control.output()).encode()
    for words in (["registrations"], ["status"], ["call", "show", invite.header("Call-ID")]):
        shown += str(node.ask(*words)).encode()
    assert not [key for key in (phone.ck, phone.ik) if key in shown or key.hex().encode() in shown]

    node.dataplane.stop()
    node.start_dataplane()
    acknowledge(phone, core, answer)
    hang_up_from_the_core(phone, core, invite)  # the phone checks that no sequence number repeats
    set_up_call(phone, core)


def test_connections_end_with_their_associations(network, node, core):
    first, second = (EspPhone(network, "10.45.0.7", "hmac-md5-96/null", tcp=True) for _ in range(2))
    second.port = first.port  # so the address has a new owner, and the old one is not told
    for phone in (first, second):
        phone.register(core)
        invite, _ = set_up_call(phone, core)
        hang_up_from_the_core(phone, core, invite)
    third = EspPhone(network, "10.45.0.7", "hmac-md5-96/null", tcp=True)
    third.port = first.port
    third.register(core)
    assert third.server.ports == first.server.ports
    hang_up_from_the_core(third, core, set_up_call(third, core)[0])
