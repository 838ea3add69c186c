"""Members and Service-Routes by host name, with dnsmasq as the DNS server."""

import signal

from lab.network import wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf, start_phone


def start_dnsmasq(network, hosts):
    process = network.core.start(
        "dnsmasq",
        "dnsmasq",
        "--no-daemon",
        "--conf-file=/dev/null",
        "--no-resolv",
        "--no-hosts",
        "--bind-interfaces",
        "--listen-address=10.60.0.53",
        "--local=/example/",
        "--local-ttl=1",
        f"--addn-hosts={hosts}",
        "--srv-host=_sip._udp.ecscf.example,first.example,5060,10",
        "--srv-host=_sip._udp.ecscf.example,second.example,5060,20",
    )
    network.core.wait_for_listener("10.60.0.53", 53)
    return process


def test_dns_moves_a_member_and_then_dies_and_no_call_is_lost(network):
    hosts = network.folder / "hosts"
    hosts.write_text("10.60.0.11 first.example\nfd60::11 second.example\n")
    dns = start_dnsmasq(network, hosts)
    ecscfs = {address: start_ecscf(network, address) for address in ("10.60.0.11", "10.60.0.12", "fd60::11")}
    node = Node(network, dns_servers=["10.60.0.53"]).start()
    applied = node.apply(example_routing("sip:ecscf.example", "sip:typo.example:5060"))
    assert applied["warnings"] == ["sip:typo.example:5060 in pool ecscf has no address that a core listener can reach"]
    assert [m["address"] for m in node.ask("status")["pools"][0]["members"]] == [
        "udp:10.60.0.11:5060",
        "udp:[fd60::11]:5060",
        None,
    ]

    def calls_at(address):
        return sum(m.text.startswith("INVITE") for m in ecscfs[address].messages())

    phone = start_phone(network, "112", calls=400, rate=50)
    wait_for("calls at the old address", lambda: calls_at("10.60.0.11") > 10)
    hosts.write_text("10.60.0.12 first.example\nfd60::11 second.example\n")
    dns.child.send_signal(signal.SIGHUP)
    wait_for("calls at the new address", lambda: calls_at("10.60.0.12") > 10)
    dns.stop()
    node.dataplane.wait_for_output("the last good answer stays")
    assert phone.finish() == (400, 0)
    assert calls_at("fd60::11") == 0

    node.dataplane.stop()
    node.start_dataplane()
    ecscfs["10.60.0.12"].process.stop()
    assert start_phone(network, "112").finish() == (1, 0)
    assert calls_at("fd60::11") > 0


def test_a_service_route_is_resolved_when_the_phone_registers(network):
    hosts = network.folder / "hosts"
    hosts.write_text("10.60.0.13 scscf.example\n")
    start_dnsmasq(network, hosts)
    registrar, scscf = Peer.connect(network.core, "10.60.0.20"), Peer.connect(network.core, "10.60.0.13")
    node = Node(network, dns_servers=["10.60.0.53"]).start(example_routing("sip:10.60.0.11"))
    phone = Peer.connect(network.phones, "10.45.0.7")
    contact = "Contact: <sip:10.45.0.7>"
    phone.send(request("sip:example", contact, method="REGISTER", to="<sip:alice@example>"))
    registrar.send(registrar.expect("REGISTER").answer("200 OK", contact, "Service-Route: <sip:orig@scscf.example;lr>"))
    node.dataplane.wait_for_output("scscf.example is at 10.60.0.13:5060")

    def goes_straight():
        before = node.counter("route_names_unresolved")
        phone.send(request("tel:555", method="MESSAGE"))
        phone.send(request("sip:10.45.0.1", method="OPTIONS"))
        phone.expect("SIP/2.0 200")
        return node.counter("route_names_unresolved") == before

    wait_for("the answer to reach the worker", goes_straight)
    assert scscf.expect("MESSAGE").header("Route") == "<sip:orig@scscf.example;lr>"
