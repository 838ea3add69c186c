"""Two gateways between the router and the core.

phones --- router --+-- gateway 1 --+-- core
                    +-- gateway 2 --+
"""

import pytest

from lab.network import PHONES, Network, wait_for
from lab.node import Node, example_routing
from lab.sipp import start_ecscf, start_phone


class TwoGateways(Network):
    def connect(self):
        self._link("eth1", self.phones, PHONES, 16)
        self.switch = self.add_host("switch")
        self.switch.ip(*(f"link add {name} up type bridge mcast_snooping 0" for name in ("near", "far")))
        self._plug(self.router, "eth2", "near")
        self._plug(self.core, "eth0", "far", *(each for n in range(11, 15) for each in (f"10.61.0.{n}", f"fd61::{n}")))
        self.gateways = [self.add_host(f"gateway{n}") for n in (1, 2)]
        for n, host in enumerate(self.gateways, 1):
            self._plug(host, "eth0", "near", f"10.60.0.25{n}", f"fd60::25{n}")
            self._plug(host, "eth1", "far", f"10.61.0.25{n}", f"fd61::25{n}")
            host.run("sysctl", "net.ipv4.ip_forward=1", "net.ipv6.conf.all.forwarding=1")
        self.answer_through(1)

    def _plug(self, host, interface, bridge, *addresses):
        port = f"{host.role}-{interface}"
        self.switch.ip(f"link add {port} type veth peer name {interface} netns {host.name}")
        self.switch.ip(f"link set {port} master {bridge} up")
        if addresses:
            host.run("sysctl", f"net.ipv6.conf.{interface}.accept_dad=0")
            host.ip("link set lo up", f"link set {interface} up")
            host.ip(*(f"address add {each}/{64 if ':' in each else 24} dev {interface}" for each in addresses))
            host.run("ethtool", "-K", interface, "tx", "off")

    def answer_through(self, n):
        self.core.ip(f"route replace 10.60.0.0/24 via 10.61.0.25{n}", f"route replace fd60::/64 via fd61::25{n}")

    def set_alive(self, n, is_alive):
        """A dead gateway leaves the router's own link up."""
        self.switch.ip(f"link set gateway{n}-eth0 {'master near' if is_alive else 'nomaster'}")

    def forwarded_by(self, n):
        return int(self.gateways[n - 1].run("cat", "/sys/class/net/eth1/statistics/tx_packets"))


@pytest.fixture
def network():
    with TwoGateways() as made:
        yield made
        for process in made.processes:
            print(f"--- {process.log.name}\n{process.output()[-2500:]}")


def gateways(node):
    return [gateway["state"] for gateway in node.ask("status")["ports"][1]["gateways"]]


def start(network, routes, *hosts):
    """The last host is reached by TCP, and so by the kernel's routes."""
    node = Node(network)
    node.config["ports"][1]["routes"] = routes
    uris = [f"sip:[{host}]" if ":" in host else f"sip:{host}" for host in hosts]
    routing = example_routing(*(uri + ";transport=udp" for uri in uris[:-1]), uris[-1] + ";transport=tcp")
    for host, member in zip(hosts, routing["pools"]["ecscf"]["members"]):
        start_ecscf(network, host, "tcp" if host == hosts[-1] else "udp", trace=False)
        member["priority"] = 1
    return node.start(routing)


@pytest.mark.parametrize("near, far, everything", [("10.60.0.", "10.61.0.", "0.0.0.0/0"), ("fd60::", "fd61::", "::/0")])
def test_both_gateways_are_used_and_no_call_fails_while_each_dies(network, near, far, everything):
    routes = [{"to": everything, "via": f"{near}25{n}"} for n in (1, 2)]
    node = start(network, routes, *(f"{far}{n}" for n in range(11, 15)))
    phone = start_phone(network, "112", calls=200, rate=30)
    wait_for("calls through both", lambda: min(network.forwarded_by(n) for n in (1, 2)) > 30)
    for dead, other in ((2, 1), (1, 2)):
        network.answer_through(other)
        network.set_alive(dead, False)
        wait_for("it to be left", lambda: gateways(node) == ["down" if n == dead else "up" for n in (1, 2)])
        assert f"{near}25{dead}" not in network.router.run("ip", "-6" if ":" in near else "-4", "route")
        wait_for("the alarm", lambda: "gateway_down" in [alarm["name"] for alarm in node.ask("status")["alarms"]])
        before = network.forwarded_by(other)
        wait_for("calls through the other", lambda: network.forwarded_by(other) > before + 60)
        network.set_alive(dead, True)
        wait_for("its return", lambda: gateways(node) == ["up", "up"])
    assert phone.finish() == (200, 0) and node.counter("emergency_answered") == 200
    assert node.counter("gateways_lost") == 2 and node.counter("datagrams_through_kernel") < 50


def test_a_backup_route_serves_from_the_start_and_a_blackhole_fails_over_at_once(network):
    network.set_alive(1, False)
    network.answer_through(2)
    routes = [{"to": "10.61.0.0/24", "via": f"10.60.0.25{n}", "metric": n} for n in (1, 2)]
    node = start(network, routes, "10.61.0.11", "10.61.0.12")
    members = ("sip:10.61.0.13", "sip:10.61.0.13;transport=tcp", "sip:10.61.0.11")
    node.apply(example_routing(*members, answer_timeout_ms=5000, give_up_ms=8000))
    network.router.ip("route add blackhole 10.61.0.13")
    wait_for("it to be left", lambda: gateways(node) == ["down", "up"] and node.counter("dropped_no_route") > 0)
    assert start_phone(network, "112").finish() == (1, 0)
    record = wait_for("its record", lambda: node.ask("calls")["calls"])[0]
    assert record["outcome"] == "answered" and all(each["result"] != "silent" for each in record["attempts"])
