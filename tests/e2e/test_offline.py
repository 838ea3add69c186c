"""replay on captures that Scapy makes, the schemas, the man page and the completion."""

import json
import subprocess

import jsonschema
import pytest
from scapy.contrib.gtp import GTP_U_Header, GTPPDUSessionContainer
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.layers.l2 import CookedLinux, Dot1Q, Ether
from scapy.utils import PcapNgWriter, wrpcap
from test_sosctl import EXAMPLES, sosctl

from lab.network import ROOT
from lab.node import BUILD
from lab.peer import Message, request

PHONE = IP(src="10.45.0.7", dst="10.45.0.1")
ETHERNET = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")


def udp(message, ip=PHONE):
    return ip / UDP(sport=5060, dport=5060) / message


def esp(packet, **algorithms):
    return SecurityAssociation(ESP, spi=1, auth_algo="HMAC-SHA1-96", auth_key=b"k" * 20, **algorithms).encrypt(
        IP(bytes(packet))
    )


def replay(path, *words):
    done = sosctl("replay", "--json", "--routing", EXAMPLES / "routing.json", path, *words)
    assert done.returncode == 0, done.stdout
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "link", [ETHERNET, ETHERNET / Dot1Q(vlan=7), CookedLinux()], ids=["ethernet", "vlan", "cooked"]
)
def test_replay_finds_sip_in_every_wrapping(tmp_path, link):
    stream = b"the end of another\r\n" + request("tel:1") + b"\r\n\r\n" + request("tel:2")
    segments = [
        PHONE / TCP(sport=7, dport=5060, flags="A", seq=(at - 150) % 2**32) / stream[at : at + 100]
        for at in range(0, len(stream), 100)
    ]
    tunnel = (
        IP(src="10.1.0.1", dst="10.1.0.2")
        / UDP(sport=2152, dport=2152)
        / GTP_U_Header(gtp_type=255, E=1, next_ex=0x85)
        / GTPPDUSessionContainer(type=1)
    )
    packets = [
        udp(request("tel:112")),
        udp(request("tel:110"), IPv6(src="fd45::7", dst="fd45::1")),
        udp(b"not SIP at all"),
        *reversed(fragment(udp(request("tel:911", body=b"x" * 4000)), 1400)),
        tunnel / udp(request("tel:3")),
        segments[0],
        *reversed(segments),
        esp(udp(request("tel:4"))),
        esp(udp(request("tel:5")), crypt_algo="AES-CBC", crypt_key=b"k" * 16),
        fragment(udp(request("tel:6", body=b"x" * 4000)), 1400)[0],
    ]
    wrpcap(str(tmp_path / "capture"), [link / packet for packet in packets])
    result = replay(tmp_path / "capture")
    assert [(m["start_line"].split()[1][4:], m["verdict"]) for m in result["messages"]] == [
        (n, "emergency") for n in ("112", "110", "911")
    ] + [(n, "ordinary") for n in "3124"]
    assert result["skipped"] == {"datagrams that lack a fragment": 1, "encrypted ESP packets": 1}


def test_replay_learns_registrations_and_says_what_a_second_file_would_change(tmp_path):
    register = request("sip:ims", "Contact: <sip:a@10.45.0.7>", method="REGISTER", to="<sip:a@ims>")
    answer = udp(Message(register).answer("200 OK", "Contact: <sip:a@10.45.0.7>"), IP(src="10.45.0.1", dst="10.45.0.7"))
    with PcapNgWriter(str(tmp_path / "capture")) as writer:
        writer.write(
            [
                ETHERNET / packet
                for packet in (udp(request()), udp(register), answer, udp(request()), udp(request("tel:555")))
            ]
        )
    routing = json.loads((EXAMPLES / "routing.json").read_text())
    (tmp_path / "new.json").write_text(json.dumps({**routing, "policy": {"registered": "redirect"}}))
    [changed] = replay(tmp_path / "capture", "--compare", tmp_path / "new.json")["messages"]
    assert (changed["frame"], changed["verdict"], changed["compared"]["verdict"]) == (4, "emergency", "redirect")
    (tmp_path / "cut").write_bytes((tmp_path / "capture").read_bytes()[:-30])
    assert replay(tmp_path / "cut")["total"] == 4 and replay(tmp_path / "cut")["warnings"]


def mutations(value):
    """The document with one thing wrong, for each place in it."""
    if isinstance(value, dict):
        yield from ({**value, key: wrong} for key in value for wrong in mutations(value[key]))
        yield {**value, "nonsense": 1}
    elif isinstance(value, list):
        yield from ([wrong, *value[1:]] for wrong in mutations(value[0]))
    else:
        yield -1


@pytest.mark.parametrize("kind", ["routing", "node"])
def test_the_schema_is_the_readers_own_and_judges_as_check_does(tmp_path, kind):
    schema = json.loads((ROOT / f"deploy/schemas/{kind}.schema.json").read_text())
    assert (
        json.loads(sosctl("schema", kind).stdout) == schema
    ), f"sosctl schema {kind} > deploy/schemas/{kind}.schema.json"
    jsonschema.Draft7Validator.check_schema(schema)
    example = {"$schema": "x", **json.loads((EXAMPLES / f"{kind}.json").read_text())}
    without = [{key: value for key, value in example.items() if key != gone} for gone in example]
    for document in (example, *without, *mutations(example)):
        (tmp_path / "file").write_text(json.dumps(document))
        assert jsonschema.Draft7Validator(schema).is_valid(document) == (
            sosctl("check", tmp_path / "file").returncode == 0
        ), document


def test_man_reads_the_page_and_bash_completes():
    page = subprocess.run(["man", "--warnings", "-l", BUILD / "sosctl.1"], capture_output=True, text=True)
    assert "--confirm-within" in page.stdout and "sosctl pool drain POOL URI" in page.stdout and not page.stderr
    for typed, expected in (
        ("po", "pool"),
        ("--json pool dr", "drain"),
        ("list add local 1 --ac", "--action"),
        ("list add local 1 --action red", "redirect"),
    ):
        script = f". {BUILD}/sosctl.bash; COMP_WORDS=(sosctl {typed}); COMP_CWORD={len(typed.split())}; _sosctl"
        script += '; echo "${COMPREPLY[*]}"'
        assert subprocess.run(["bash", "-c", script], capture_output=True, text=True).stdout.strip() == expected
