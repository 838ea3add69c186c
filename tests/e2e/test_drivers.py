"""The drivers that take a card's path through the device code, and the privileges that the systemd units grant."""

import shutil
import signal
from pathlib import Path

import pytest

from lab.network import ROOT, wait_for
from lab.node import Node, example_routing
from lab.service import confined
from lab.sipp import start_ecscf, start_phone

UNITS = ROOT / "deploy/systemd"
NOBODY = "65534"
FREE_HUGEPAGES = Path("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages")


def assert_a_call_is_routed(network, node):
    start_ecscf(network, "10.60.0.11", trace=False)
    node.apply(example_routing("sip:10.60.0.11"))
    assert start_phone(network, "112").finish() == (1, 0)


def start_confined(network, node, *drop_ins):
    for folder in (network.folder, network.run_folder):
        shutil.chown(folder, int(NOBODY))
    node.start_dataplane(*confined(NOBODY, [], UNITS / "sosrouter-dataplane.service.in", *drop_ins))
    node.start_control(*confined(NOBODY, [], UNITS / "sosrouter-control.service.in"))


def bridge(network, name, *interfaces):
    network.router.ip(
        f"link add {name} type bridge",
        f"link set {name} up",
        *(f"link set {interface} master {name} up" for interface in interfaces),
    )


@pytest.mark.parametrize("driver, drop_ins", [("af_packet", []), ("af_xdp", [UNITS / "af_xdp.conf"])])
def test_the_units_privileges_are_enough(network, driver, drop_ins):
    node = Node(network, driver)
    start_confined(network, node, *drop_ins)
    assert "needs CAP_" not in node.dataplane.output()
    assert_a_call_is_routed(network, node)
    assert start_phone(network, "112", "10.45.0.8", transport="tcp").finish() == (1, 0)
    assert network.router.run("cat", "/proc/sys/net/ipv4/conf/sos0/arp_ignore") == "1\n"
    assert "CapPrm:\t0000000000000000" in Path(f"/proc/{node.control.child.pid}/status").read_text()
    assert node.dataplane.stop(signal.SIGTERM) == 0
    assert not any(word in network.router.run("ip", "link", "show", "eth1") for word in ("NOARP", "xdp"))


@pytest.mark.skipif(not FREE_HUGEPAGES.exists() or int(FREE_HUGEPAGES.read_text()) < 128, reason="needs hugepages")
def test_hugepages(network):
    node, before = Node(network, hugepages=True), int(FREE_HUGEPAGES.read_text())
    start_confined(network, node)
    assert_a_call_is_routed(network, node)
    assert int(FREE_HUGEPAGES.read_text()) < before


def test_tap_with_two_queues(network):
    node = Node(network, workers=2)
    for n, port in enumerate(node.config["ports"]):
        port["device"] = f"vdev:net_tap{n},iface=dtap{n}"
    node.start()
    for n in range(2):  # the driver gives both ends one address, and a bridge would keep such frames
        network.router.ip(f"link set dtap{n} address 02:00:00:00:01:0{n}")
        bridge(network, f"br{n}", f"dtap{n}", f"eth{n + 1}")
    assert [port["queues"] for port in node.ask("status")["ports"]] == [2, 2]
    assert_a_call_is_routed(network, node)


def test_pcap_with_fewer_queues_than_workers(network):
    node = Node(network, workers=2)
    for n, port in enumerate(node.config["ports"]):
        port["device"] = f"vdev:net_pcap{n},rx_iface_in=eth{n + 1},tx_iface=eth{n + 1}"
        network.router.ip(f"link set eth{n + 1} arp off up")
    assert [port["queues"] for port in node.start().ask("status")["ports"]] == [1, 1]
    assert_a_call_is_routed(network, node)


def test_memif_and_its_link_state(network):
    node = Node(network)
    node.config["ports"][1]["device"] = "vdev:net_memif0,role=server"
    assert [port["link"] for port in node.start().ask("status")["ports"]] == ["up", "down"]
    network.router.ip("link set eth2 arp off up")
    network.router.start(
        "testpmd",
        *("dpdk-testpmd", "--no-pci", "--no-huge", "--no-shconf", "-m", "128", "--lcores", "(0,1)@0"),
        *("--vdev", "net_memif0,role=client", "--vdev", "net_af_packet0,iface=eth2"),
        *("--", "--total-num-mbufs", "4096", "--stats-period", "60"),
    )
    wait_for("the link", lambda: node.ask("status")["ports"][1]["link"] == "up")
    assert_a_call_is_routed(network, node)


def test_ring_gives_back_what_it_is_sent(network):
    node = Node(network)
    node.config["ports"][1]["device"] = "vdev:net_ring0"
    node.config["ports"][0]["device"] = "vdev:net_ring1"
    node.start(example_routing("sip:10.60.0.11"))
    wait_for("its own ARP requests", lambda: node.counter("packets_received") >= 2)
    assert node.counter("packets_sent") >= 2 and node.ask("status")["can_route"]
