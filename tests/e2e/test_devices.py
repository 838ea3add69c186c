"""Bonds, and devices that are reset or removed."""

import urllib.request

import pytest
from lacp_switch import LacpSwitch

from lab.network import wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf, start_phone

TAPS = [f"vdev:net_tap{n},iface=m{n},mac=02:00:00:00:0b:0{n}" for n in range(2)]
MEMBERS = [f"sip:10.60.0.{n}" for n in (11, 12, 13)]


def alarms(node):
    return [alarm["name"] for alarm in node.ask("status")["alarms"]]


def members(node):
    return [(member["link"], member["in_use"]) for member in node.ask("status")["ports"][1]["members"]]


@pytest.fixture
def switch_for(network):
    switches = []

    def start(*names):
        network.router.ip("link set eth2 arp off promisc on up")
        switches.append(LacpSwitch(network.router, names, "eth2"))
        return switches[-1]

    yield start
    for switch in switches:
        switch.stop()


def test_no_call_fails_while_each_member_of_a_bond_is_unplugged(network, switch_for):
    node = Node(network, workers=2, metrics="127.0.0.1:9464")
    node.config["ports"][1]["device"] = TAPS
    status = node.start().ask("status")
    assert status["ports"][1]["link"] == "down" and "no LACP" in node.sosctl("status").stdout
    switch = switch_for("m0", "m1")
    wait_for("LACP", lambda: members(node) == [("up", True)] * 2)

    routing = example_routing(*MEMBERS)
    for member in routing["pools"]["ecscf"]["members"]:
        member["priority"] = 1
        start_ecscf(network, member["uri"][4:], trace=False)
    node.apply(routing)
    phone = start_phone(network, "112", calls=200, rate=25)
    wait_for("calls on both members", lambda: min(switch.carried.values()) > 10)
    for gone, other in ((0, "m1"), (1, "m0")):
        network.router.ip(f"link set m{gone} down")
        wait_for("the alarm", lambda: "bond_member_down" in alarms(node))
        with network.router.entered():
            metrics = urllib.request.build_opener(urllib.request.ProxyHandler({})).open("http://127.0.0.1:9464/metrics")
        assert f'sosrouter_bond_member_up{{port="sos1",device="net_tap{gone}"}} 0' in metrics.read().decode()
        before = switch.carried[other]
        wait_for("calls on the other", lambda: switch.carried[other] > before + 30)
        network.router.ip(f"link set m{gone} up")
        wait_for("its return", lambda: members(node) == [("up", True)] * 2)
    assert phone.finish() == (200, 0)


@pytest.mark.parametrize(
    "device, listed",
    [
        ([TAPS[0], "vdev:net_absent0"], [("up", True), ("missing", False)]),
        ("vdev:net_bonding0,mode=4,slave=net_tap0", []),
    ],
    ids=["with a member missing", "as a vdev"],
)
def test_an_idle_bond_keeps_speaking_lacp(network, switch_for, device, listed):
    node = Node(network, eal_arguments=[] if listed else ["--vdev", TAPS[0].removeprefix("vdev:")])
    node.config["ports"][1].update(device=device, addresses=["10.60.0.1/24"])
    del node.config["listen"][-1]  # without IPv6 the kernel has nothing to say either
    node.start()
    network.router.run("sysctl", "net.ipv6.conf.sos1.disable_ipv6=1")
    switch = switch_for("m0")
    wait_for("LACP", lambda: node.ask("status")["ports"][1]["link"] == "up")
    before = switch.lacp_frames["m0"]
    wait_for("three more frames", lambda: switch.lacp_frames["m0"] >= before + 3)
    assert switch.in_use() == ["m0"] and members(node) == listed


@pytest.mark.parametrize("fault", ["reset", "removed"])
def test_after_a_fault_of_its_device_a_new_process_takes_over_the_ringing_call(network, fault):
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    network.router.ip("link add spare type veth peer name far", "link set far up")
    node = Node(network)
    node.config["ports"].append({"name": "sos2", "device": "af_packet:spare", "addresses": ["10.46.0.1/24"]})
    node.config["listen"].append({"side": "access", "address": "10.46.0.1", "shared": True})
    trigger = network.folder / "reset"
    node.start_dataplane("env", f"LD_PRELOAD={BUILD}/tests/libreset-event.so", f"SOS_RESET_FILE={trigger}")
    node.start_control()
    node.apply(example_routing("sip:10.60.0.11"))
    node.dataplane.wait_for_output("the shared addresses are announced")
    phone.send(request(call_id="ringing"))
    invite = ecscf.expect("INVITE")
    ecscf.send(invite.answer("180 Ringing"))
    phone.expect("SIP/2.0 180")

    trigger.write_text("net_af_packet_spare\n") if fault == "reset" else network.router.ip("link delete spare")
    assert node.dataplane.child.wait(10) == 1
    log = node.dataplane.output()
    assert f"af_packet:spare was {fault}" in log and "the shared addresses are withdrawn" in log

    node.start_dataplane()
    wait_for("the alarm", lambda: "device_reset" in alarms(node))
    ecscf.send(invite.answer("200 OK"))
    phone.expect("SIP/2.0 200")
    node.wait_for_record("ringing", outcome="answered")
    if fault == "removed":
        assert [port["link"] for port in node.ask("status")["ports"]] == ["up", "up", "down"]
        network.router.ip("link add spare type veth peer name far", "link set far up")
        assert node.dataplane.child.wait(10) == 1
        node.start_dataplane()
        node.dataplane.wait_for_output("the shared addresses are announced")


def test_a_bond_starts_without_a_member_that_does_not(network):
    node = Node(network)
    roles = enumerate(("server", "client"))  # the client finds no server
    node.config["ports"][1]["device"] = [f"vdev:net_memif{n},role={role},socket=memif{n}" for n, role in roles]
    assert [link for link, _ in members(node.start())] == ["down", "missing"]
