"""What our XDP program and tc filters do on an AF_XDP port."""

import json
import select
import signal
import socket

import pytest
from esp_phone import EspPhone
from scapy.layers.inet import IP, TCP, UDP, IPOption_NOP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Dot1Q, Ether
from wire import Wire

from lab.network import LabError, wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, open_socket, request

CORE = "10.60.0.20"
PASS_ALL = BUILD / "dataplane/services/xdp.bpf"  # a second copy of our program has no sockets
FROM_PHONE = IP(src="10.45.0.7", dst="10.45.0.1")


@pytest.fixture
def core(network):
    return Peer.connect(network.core, CORE)


def start(network, driver="af_xdp", **settings):
    routing = example_routing(f"sip:{CORE};transport=udp", answer_timeout_ms=30000, probe_interval_ms=600000)
    routing["pools"]["core"] = routing["pools"]["ecscf"]
    return Node(network, driver, **settings).start(routing)


def exchange(phone, core, make=request):
    phone.send(make("tel:112", method="MESSAGE", body=b"x" * 5000))
    core.send(core.expect("MESSAGE").answer("200 OK", body=b"y" * 5000))
    assert phone.expect("SIP/2.0 200").body == b"y" * 5000


def filters_on(network):
    return network.router.run("tc", "filter", "show", "dev", "eth1", "ingress")


@pytest.mark.parametrize("has_program", [True, False])
@pytest.mark.parametrize("address", ["10.45.0.7", "fd45::7"])
def test_tcp_passes_no_worker_unless_the_program_is_turned_off(network, core, address, has_program):
    node = start(network, xdp_program=has_program)
    phone = Peer.connect(network.phones, address, tcp=True)
    exchange(phone, core)
    before = node.ask("counters")
    for _ in range(100):
        phone.send(b"\r\n\r\n")
        assert phone.socket.recv(10) == b"\r\n"
    grown = {name: count - before[name] for name, count in node.ask("counters").items()}
    assert (grown["packets_direct_to_kernel"] >= 100) == has_program
    assert (grown["packets_received"] >= 100, grown["packets_sent"] >= 100) == (not has_program,) * 2


def test_tcp_on_a_vlan_reaches_its_own_port_and_leaves_with_its_priority(network):
    node = Node(network, "af_xdp")
    port = {"name": "sos2", "device": "af_xdp:eth1", "vlan": 46, "addresses": ["10.46.0.1/24"]}
    node.config["ports"].append({**port, "vlan_priority": {"ordinary": 2}})
    node.config["listen"].append({"side": "access", "address": "10.46.0.1"})
    wire = Wire(network.phones, node.start())
    network.router.ip(f"neighbour add 10.46.0.7 lladdr {wire.ether.src} dev sos2")
    ip = IP(src="10.46.0.7", dst="10.46.0.1")

    wire.send(Dot1Q(vlan=47) / ip / TCP(sport=4000, dport=5060), Dot1Q(vlan=46) / ip / TCP(sport=4001, dport=5060))
    accepted, tag = wire.expect(lambda frame: TCP in frame)
    assert (accepted.dport, accepted[TCP].flags, tag) == (4001, "SA", 2 << 13 | 46)
    invite = TCP(sport=4001, dport=5060, flags="PA", seq=1, ack=accepted.seq + 1) / request(via="TCP 10.46.0.7")
    wire.send(Dot1Q(vlan=46, prio=3) / ip / invite)
    assert wire.expect(lambda frame: b"SIP/2.0 380" in bytes(frame))[1] == 5 << 13 | 46
    assert (node.counter("packets_direct_to_kernel"), node.counter("dropped_unknown_vlan")) == (2, 1)


def test_the_workers_still_see_protected_ports_bgp_unusual_headers_and_a_flood(network, core):
    node = start(network)
    protected = EspPhone(network, "10.45.0.11", "null/aes-gcm", tcp=True)
    protected.register(core)
    unprotected = node.counter("packets_direct_to_kernel")  # for its first REGISTER
    exchange(protected, core, protected.request)

    wire = Wire(network.phones, node)
    for ip in (FROM_PHONE, IPv6(src="fd45::7", dst="fd45::1")):
        wire.send(*(ip / TCP(dport=port, flags=flags) for port in (5064, 5065, 5068) for flags in "SA"))
    wait_for("each to be dropped", lambda: node.counter("dropped_cleartext") == 12)
    wire.socket.send(bytes(Ether(src=wire.ether.src, dst="02:00:00:00:00:09") / FROM_PHONE / TCP(dport=5060)))
    wait_for("the frame for another host", lambda: node.counter("packets_for_others") == 1)
    with_option = IP(src="10.45.0.7", dst="10.45.0.1", options=[IPOption_NOP()] * 4)
    for segment in (FROM_PHONE / TCP(dport=179), FROM_PHONE / TCP(sport=179), with_option / TCP(dport=9)):
        wire.send(segment)
        wire.expect(lambda frame: TCP in frame and frame.sport == segment.dport)
    assert node.counter("packets_direct_to_kernel") == unprotected

    syn = bytes(wire.ether / FROM_PHONE / TCP(dport=9))

    def flood():
        for _ in range(1000):
            wire.socket.send(syn)
        return node.counter("dropped_kernel_limit") > 0

    wait_for("the limit on one source's SYNs", flood)
    exchange(Peer.connect(network.phones, "10.45.0.8", tcp=True), core)


def test_a_storm_of_registers_leaves_room_for_emergencies_while_the_worker_stands_still(network, core):
    node = start(network)
    core.socket.setsockopt(socket.SOL_SOCKET, 33, 16 << 20)  # SO_RCVBUFFORCE
    exchange(Peer.connect(network.phones, "10.45.0.7"), core)  # so that each side knows the other's MAC address
    wire = Wire(network.phones, node)

    def register(contact):
        message = request("sip:example.net", f"Contact: {contact}", method="REGISTER")
        return bytes(wire.ether / FROM_PHONE / UDP(sport=5060, dport=5060) / message)

    ordinary = register("<sip:phone@10.45.0.7>")
    # The parameter lies at every place within the program's chunks.
    urgent = [register(f"<sip:{'u' * n}@10.45.0.7;{'sos' if n % 2 else 'SOS'}>") for n in range(1, 131)]
    node.dataplane.child.send_signal(signal.SIGSTOP)
    for frame in [ordinary] * 3000 + urgent:
        wire.socket.send(frame)
    wire.send(*(FROM_PHONE / UDP(sport=5060, dport=5060) / request(call_id=f"late-{n}") for n in range(20)))
    node.dataplane.child.send_signal(signal.SIGCONT)

    contacts = set()
    while len(contacts) < len(urgent):
        contacts |= {contact for contact in core.expect("REGISTER").all("Contact") if "sos" in contact.lower()}
    for n in range(20):
        core.expect("INVITE", f"late-{n}")
    assert node.ask("status")["ports"][0]["missed"] == 0
    shed = node.counter("dropped_overload_in_xdp")
    assert 1400 < shed < 1500  # about all that came after the first 1,536
    wire.socket.send(ordinary)
    exchange(Peer.connect(network.phones, "10.45.0.8"), core)
    assert node.counter("dropped_overload_in_xdp") == shed


def test_what_a_crash_leaves_behind_does_nothing_and_the_next_process_clears_it(network, core):
    node = start(network)
    node.dataplane.stop(signal.SIGKILL)
    assert "sos_ingress" in filters_on(network)
    network.router.ip("link set eth1 arp on", "address add 10.45.0.1/16 dev eth1")
    with open_socket(network.router, "10.45.0.1", 5060, socket.SOCK_STREAM) as listener:
        listener.listen()
        Peer.connect(network.phones, "10.45.0.7", tcp=True).socket.close()
    network.router.ip("address flush dev eth1")

    for has_program in (True, False, True):
        node.config["xdp_program"] = has_program
        node.start_dataplane()
        exchange(Peer.connect(network.phones, "10.45.0.8", tcp=True), core)
        assert (node.counter("packets_direct_to_kernel") > 0) == has_program
        assert node.dataplane.stop(signal.SIGTERM if not has_program else signal.SIGKILL) in (0, -signal.SIGKILL)
    node.start_dataplane()
    assert node.dataplane.stop(signal.SIGTERM) == 0
    assert filters_on(network) == "" and "xdp" not in network.router.run("ip", "link", "show", "eth1")


def test_it_serves_without_the_program_where_an_earlier_one_has_crashed_without_it(network, core):
    node = start(network, xdp_program=False)
    node.dataplane.stop(signal.SIGKILL)
    node.config["xdp_program"] = True
    node.start_dataplane()
    assert "eth1: it has another XDP program" in node.dataplane.output()
    exchange(Peer.connect(network.phones, "10.45.0.7", tcp=True), core)


@pytest.mark.parametrize("priority", [None, 1])
def test_an_operators_filter_costs_no_connection(network, core, priority):
    network.router.run("tc", "qdisc", "add", "dev", "eth1", "clsact")
    accept_all = f"{f'pref {priority}' if priority else ''} protocol all u32 match u32 0 0 flowid 1:1"
    network.router.run("tc", "filter", "add", "dev", "eth1", "ingress", *accept_all.split())
    node = start(network)
    exchange(Peer.connect(network.phones, "10.45.0.7", tcp=True), core)
    assert (node.counter("packets_direct_to_kernel") > 0) == (priority is None)
    assert node.dataplane.stop(signal.SIGTERM) == 0
    assert "u32" in filters_on(network) and "sos_ingress" not in filters_on(network)


@pytest.mark.parametrize("adds_filter", [True, False])
def test_merged_segments_close_no_shortcut_and_our_qdisc_stays_for_a_later_filter(network, core, adds_filter):
    node = start(network)
    network.router.run("ethtool", "-K", "eth1", "gro", "on")
    if adds_filter:
        network.router.run(*"tc filter add dev eth1 egress pref 9 protocol all u32 match u32 0 0 flowid 1:1".split())
    phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    while node.ask("status")["uptime_s"] < 1:
        exchange(phone, core)
    assert node.dataplane.stop(signal.SIGTERM) == 0 and "do not reach" not in node.dataplane.output()
    assert ("clsact" in network.router.run("tc", "qdisc", "show", "dev", "eth1")) == adds_filter


def test_connections_go_on_through_the_workers_once_our_filter_is_removed(network, core):
    node = start(network)
    phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    exchange(phone, core)
    network.router.run("tc", "qdisc", "del", "dev", "eth1", "clsact")
    exchange(phone, core)
    exchange(Peer.connect(network.phones, "fd45::7", tcp=True), core)
    assert "af_xdp:eth1: segments do not reach our tc filter" in node.dataplane.output()


def test_linux_accepts_no_connection_for_a_process_that_stands_still(network, core):
    node = start(network)
    exchange(Peer.connect(network.phones, "10.45.0.7", tcp=True), core)
    node.dataplane.child.send_signal(signal.SIGSTOP)

    def is_left_waiting():
        waiting[:] = [open_socket(network.phones, "10.45.0.7", 0, socket.SOCK_STREAM)]
        waiting[0].setblocking(False)
        waiting[0].connect_ex(("10.45.0.1", 5060))
        return not select.select([], waiting, [], 0.2)[1]

    waiting = []
    wait_for("a SYN to get no answer", is_left_waiting)
    node.dataplane.stop(signal.SIGKILL)
    node.start_dataplane()
    waiting[0].settimeout(10)
    exchange(Peer(waiting[0]), core)


@pytest.mark.parametrize("first, second", [("af_xdp", "af_xdp"), ("af_xdp", "af_packet"), ("af_packet", "af_xdp")])
def test_a_second_dataplane_leaves_the_interface_alone(network, core, first, second):
    node, intruder = start(network, first), Node(network, second)
    intruder.config.update(run_dir=f"{node.run_dir}-2", state_dir=str(network.folder / "state-2"))
    with pytest.raises(LabError, match="another sosrouter-dataplane is using eth1"):
        intruder.start_dataplane()

    # Another interface is free, even with the same MAC address, as that of a VLAN has.
    mac = json.loads(network.router.run("ip", "-j", "link", "show", "eth1"))[0]["address"]
    network.router.ip(f"link add eth3 address {mac} type veth peer name eth4")
    intruder.config["ports"] = [{"name": "sos3", "device": f"{second}:eth3", "addresses": ["10.47.0.1/24"]}]
    intruder.config["listen"] = [{"side": "core", "address": "10.47.0.1"}]
    intruder.start_dataplane()
    exchange(Peer.connect(network.phones, "10.45.0.7", tcp=True), core)


@pytest.mark.parametrize("has_program, change", [(True, "off"), (False, "off"), (True, "another")])
def test_a_program_that_is_removed_or_replaced_is_a_fault(network, core, has_program, change):
    node = start(network, xdp_program=has_program)
    words = ["off"] if change == "off" else ["object", PASS_ALL, "section", "xdp"]
    network.router.run("ip", "-force", "link", "set", "eth1", "xdp", *words)
    assert node.dataplane.child.wait(10) == 1 and "eth1 has lost its XDP program" in node.dataplane.output()
    node.start_dataplane()
    exchange(Peer.connect(network.phones, "10.45.0.8", tcp=True), core)
