"""Frames that Scapy builds, and the kernel's part in the mirror interfaces."""

import socket
import time

import pytest
from scapy.layers.inet import ICMP, IP, UDP, IPOption_NOP, IPOption_Router_Alert, fragment
from scapy.layers.inet6 import (
    ICMPv6PacketTooBig,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    fragment6,
)
from scapy.layers.l2 import ARP, Dot1Q
from wire import Wire

from lab.network import PHONES, wait_for
from lab.node import Node, example_routing
from lab.peer import Message, Peer, request
from lab.sipp import start_ecscf, start_phone

both_drivers = pytest.mark.parametrize("driver", ["af_packet", "af_xdp"])
PATIENT = {"answer_timeout_ms": 30000, "setup_timeout_ms": 60000, "probe_interval_ms": 600000}


def udp(payload):
    return UDP(sport=5060, dport=5060) / payload


def pattern(size):
    return bytes(n % 251 for n in range(size))


def start(network, driver, member="10.60.0.11", **settings):
    ecscf = Peer.connect(network.core, member)
    node = Node(network, driver, **settings).start(
        example_routing(f"sip:[{member}]" if ":" in member else f"sip:{member}", **PATIENT)
    )
    return node, ecscf


def call(phone, ecscf, body=b""):
    invite = request(body=body)
    phone.send(invite)
    received = ecscf.expect("INVITE", Message(invite).header("Call-ID"))
    ecscf.send(received.answer("200 OK", body=body))
    assert received.body == body == phone.expect("SIP/2.0 200", received.header("Call-ID")).body


def warm_up(node, phone, ecscf):
    """Until both next hops are known, the kernel sends for the workers."""

    # For a second after a next hop was unknown, the router keeps to the kernel whenever that is busy.
    first_seen = {}

    def stays_on_fast_path():
        call(phone, ecscf)
        since = first_seen.setdefault(node.counter("datagrams_through_kernel"), time.monotonic())
        return time.monotonic() - since > 1

    wait_for("the next hops", stays_on_fast_path)


@both_drivers
def test_fragments_in_any_order_twice_or_overlapping_give_the_right_result(network, driver):
    node, ecscf = start(network, driver)
    wire = Wire(network.phones, node)
    body = pattern(9000)

    def v4(name, size=1400, content=body):
        return fragment(
            IP(src="10.45.0.7", dst="10.45.0.1", id=sum(name.encode())) / udp(request(call_id=name, body=content)), size
        )

    def v6(name):
        packet = (
            IPv6(src="fd45::7", dst="fd45::1")
            / IPv6ExtHdrHopByHop()
            / IPv6ExtHdrFragment(id=sum(name.encode()))
            / IPv6ExtHdrDestOpt()
        )
        return fragment6(packet / udp(request(call_id=name, body=body)), 1280)

    whole = IP(bytes(IP(src="10.45.0.7", dst="10.45.0.1", id=9) / udp(request(call_id="overlapping", body=body))))
    contradicting = v4("contradicting")
    changed = contradicting[2].copy()
    changed.load = bytes(len(changed.load))
    wire.send(*contradicting[:3], changed, *contradicting[3:], *v4("never")[1:], *v6("never6")[:-1])
    cases = {
        "reversed": v4("reversed")[::-1],
        "tiny": v4("tiny", 64),
        "twice": [piece for piece in v4("twice") for _ in range(2)][:-1],
        "overlapping": fragment(whole, 1000)[:5] + fragment(whole, 1400)[3:],
        "reversed6": v6("reversed6")[::-1],
        "twice6": [piece for piece in v6("twice6") for _ in range(2)][:-1],
    }
    for name, pieces in cases.items():
        wire.send(*pieces)
        received = ecscf.expect("INVITE", name)
        ecscf.send(received.answer("200 OK"))
        assert received.body == body, name
    wire.send(
        IP(src="10.45.0.7", dst="10.45.0.1", options=[IPOption_Router_Alert(), IPOption_NOP()])
        / udp(request(call_id="options")),
        Dot1Q(vlan=0, prio=5) / IP(src="10.45.0.7", dst="10.45.0.1") / udp(request(call_id="priority-tag")),
    )
    ecscf.expect("INVITE", "options")
    ecscf.expect("INVITE", "priority-tag")
    counters = node.ask("counters")
    assert (counters["emergency_requests"], counters["dropped_bad_fragment"]) == (len(cases) + 2, 1)


@both_drivers
def test_an_emergency_request_of_which_only_the_first_fragment_comes_is_answered_and_recorded(network, driver):
    node, ecscf = start(network, driver)
    phone = Peer.connect(network.phones, "10.45.0.7")
    invite = IP(src="10.45.0.7", dst="10.45.0.1") / udp(request(call_id="cut", body=pattern(3000)))
    Wire(network.phones, node).send(fragment(invite, 1400)[0])
    ecscf.send(ecscf.expect("INVITE", "cut").answer("200 OK"))
    phone.expect("SIP/2.0 200", "cut")
    node.wait_for_record("cut", outcome="answered")


@both_drivers
@pytest.mark.parametrize("phone_address, member", [("10.45.0.7", "fd60::11"), ("fd45::7", "10.60.0.11")])
def test_datagrams_of_every_size_pass_whole_on_the_fast_path(network, driver, phone_address, member):
    node, ecscf = start(network, driver, member)
    phone = Peer.connect(network.phones, phone_address)
    call(phone, ecscf, pattern(4000))  # through the kernel
    warm_up(node, phone, ecscf)
    through_kernel = node.counter("datagrams_through_kernel")
    for size in (*range(700, 1300, 37), 4000, 64500):  # the first ones pass the MTU only with our headers
        call(phone, ecscf, pattern(size))
    assert node.counter("datagrams_through_kernel") == through_kernel


@pytest.mark.parametrize("member", ["10.60.0.11", "fd60::11"])
def test_the_path_mtu_is_honoured(network, member):
    node, ecscf = start(network, "af_packet", member, workers=2)
    phones = [Peer.connect(network.phones, f"10.45.0.{n}") for n in range(7, 11)]
    warm_up(node, phones[0], ecscf)
    wire = Wire(network.core, node, 1)
    if ":" in member:
        wire.send(
            IPv6(src=member, dst="fd60::1")
            / ICMPv6PacketTooBig(mtu=1300)
            / IPv6(src="fd60::1", dst=member)
            / udp(b"INVITE")
        )
    else:
        wire.send(
            IP(src=member, dst="10.60.0.1")
            / ICMP(type=3, code=4, nexthopmtu=1300)
            / IP(src="10.60.0.1", dst=member)
            / udp(b"INVITE")
        )
    wait_for("the error to arrive", lambda: node.counter("icmp_errors") > 0)
    network.core.ip("link set eth0 mtu 1300")
    for phone in phones:
        call(phone, ecscf, pattern(4000))


@both_drivers
def test_the_kernel_answers_on_the_mirror_and_bad_packets_have_counters(network, driver):
    node, ecscf = start(network, driver)
    for address in ("10.45.0.1", "fd45::1"):
        assert "DUP" not in network.phones.run("ping", "-c", 2, "-i", 0.05, "-W", 5, "-s", 3000, address)
    other_port = Peer.connect(network.router, "10.45.0.1", port=7000, router_port=7001)
    other_port.socket.connect(("10.45.0.7", 7001))
    Peer.connect(network.phones, "10.45.0.7", port=7001, router_port=7000).send(pattern(5000))
    assert other_port.socket.recv(9000) == pattern(5000)

    to_access = IP(src="10.45.0.7", dst="10.45.0.1")
    Wire(network.phones, node).send(
        to_access / UDP(sport=5060, dport=5060, chksum=1) / request(),
        IP(src="10.45.0.7", dst="10.45.0.1", len=1400) / udp(request()),
        IP(src="10.60.0.11", dst="10.60.0.1") / udp(request()),
        Dot1Q(vlan=7) / to_access / udp(request()),
        to_access / udp(b"junk"),
    )
    names = (
        "dropped_bad_checksum",
        "dropped_truncated",
        "dropped_wrong_port",
        "dropped_unknown_vlan",
        "dropped_unparsable",
    )
    wait_for("each counter", lambda: [node.counter(name) for name in names] == [1] * 5)
    assert node.counter("emergency_requests") == 0

    network.phones.run("ethtool", "-K", "eth0", "tx", "on")  # a peer that leaves its checksums unfinished
    for tcp in (False, True):
        call(Peer.connect(network.phones, "10.45.0.8", tcp=tcp), ecscf)


def test_a_gateway_and_a_changed_mac_address_are_followed(network):
    network.phones.ip("address add 10.99.0.7/32 dev lo")
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network)
    node.config["ports"][0]["routes"] = [{"to": "0.0.0.0/0", "via": "10.45.0.7"}]
    node.config["ports"][1]["routes"] = [{"to": "0.0.0.0/0", "via": "10.60.0.11"}]
    node.start(example_routing("sip:10.60.0.11", **PATIENT))
    phone = Peer.connect(network.phones, "10.45.0.7")
    with network.phones.entered():
        phone.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    phone.socket.settimeout(10)
    phone.socket.bind(("10.99.0.7", 5060))
    phone.socket.connect(("10.45.0.1", 5060))
    warm_up(node, phone, ecscf)

    # The core does not announce its new address, so only the router's own checking can find it.
    core_mac = node.ask("status")["ports"][1]["mac"]
    network.router.run(
        "sysctl",
        "-w",
        *(
            f"net.ipv4.neigh.sos1.{setting}"
            for setting in ("base_reachable_time_ms=200", "delay_first_probe_time=1", "retrans_time_ms=100")
        ),
    )
    network.router.ip("neighbour change 10.60.0.11 dev sos1 nud stale")
    network.core.ip(
        "link set eth0 address 02:00:00:00:00:99", f"neighbour replace 10.60.0.1 dev eth0 lladdr {core_mac}"
    )
    call(phone, ecscf)


@both_drivers
def test_two_ports_share_a_device_by_vlan(network, driver):
    node = Node(network, driver)
    node.config["ports"].append({"name": "sos2", "device": f"{driver}:eth1", "vlan": 46, "addresses": ["10.46.0.1/24"]})
    node.config["listen"].append({"side": "access", "address": "10.46.0.1"})
    node.start()
    wire = Wire(network.phones, node)

    def expect_on_vlan(is_wanted):
        assert wire.expect(is_wanted)[1] == 5 << 13 | 46  # with its priority

    for attempt in range(20):
        wire.send(Dot1Q(vlan=46) / IP(src="10.46.0.7", dst="10.46.0.1") / udp(request(call_id=f"tagged-{attempt}")))
        if attempt == 0:
            expect_on_vlan(lambda frame: ARP in frame and frame[ARP].pdst == "10.46.0.7")
            wire.send(
                Dot1Q(vlan=46)
                / ARP(op=2, psrc="10.46.0.7", hwsrc=wire.ether.src, pdst="10.46.0.1", hwdst=wire.ether.dst)
            )
        expect_on_vlan(lambda frame: b"SIP/2.0 380" in bytes(frame) and f"tagged-{attempt}\r".encode() in bytes(frame))
        through_kernel = node.counter("datagrams_through_kernel")
    assert through_kernel < 20


def test_datagrams_keep_their_order_while_the_next_hop_is_being_resolved(network):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    network.phones.ip(f"neighbour add 10.45.0.1 lladdr {node.ask('status')['ports'][0]['mac']} dev eth0")
    for address in PHONES[:8]:  # none of which has told the router its MAC address
        phone = Peer.connect(network.phones, address)
        phone.send(request("tel:112", call_id=address))
        invite = ecscf.expect("INVITE", address)
        for number in range(60):
            ecscf.send(invite.answer(f"183 {number}"))
        assert [phone.expect("SIP/2.0 183").start.split()[2] for _ in range(60)] == [str(n) for n in range(60)]
    assert node.counter("datagrams_through_kernel") >= 8


def test_af_xdp_takes_frames_up_to_its_largest_mtu(network):
    node = Node(network, "af_xdp")
    node.config["ports"][0]["mtu"] = 3400
    network.phones.ip("link set eth0 mtu 3400")
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node.start(example_routing("sip:10.60.0.11;transport=udp", **PATIENT))
    phone.send(request(call_id="large", body=b"x" * 100).ljust(3400 - 28, b"x"))
    assert ecscf.expect("INVITE").header("Call-ID") == "large" and node.counter("datagrams_reassembled") == 0


def test_an_ipv6_route_that_guards_private_addresses_does_not_hide_ours(network):
    network.router.ip("link set lo up", "route add unreachable fd60::11/128")
    start_ecscf(network, "fd60::11")
    node = Node(network).start(example_routing("sip:[fd60::11]"))
    assert start_phone(network, "112").finish() == (1, 0) and node.counter("dropped_no_route") == 0
