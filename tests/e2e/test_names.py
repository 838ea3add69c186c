"""Members, Service-Routes, LoST servers and PSAPs by host name, with dnsmasq as the DNS server."""

import signal
import socket
import ssl
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from dns_relay import DnsRelay
from peers import body_with_location
from policy_peers import Pcf
from scapy.layers.dns import DNSRR

from lab.network import wait_for
from lab.node import Node, ecscf_routing, example_routing
from lab.pcrf import wait_for_servers
from lab.peer import Peer, open_socket, request
from lab.sipp import start_ecscf, start_phone

A, NAPTR, SERVFAIL = 1, 35, 2


def start_dnsmasq(network, hosts, *more, address="10.60.0.53"):
    process = network.core.start(
        "dnsmasq",
        *("dnsmasq", "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--bind-interfaces"),
        *(f"--listen-address={address}", "--local=/example/", "--local-ttl=1", f"--addn-hosts={hosts}", *more),
        "--srv-host=_sip._udp.ecscf.example,first.example,5060,10",
        "--srv-host=_sip._udp.ecscf.example,second.example,5060,20",
    )
    network.core.wait_for_listener(address, 53)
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


class Lost(BaseHTTPRequestHandler):
    """Names a PSAP that has not been heard of before, in UTF-16."""

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        mapping = f'<mapping expires="NO-CACHE"><uri>sip:desk@{self.server.psap}</uri></mapping>'
        answer = f'<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1">{mapping}</findServiceResponse>'
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer.encode("utf-16"))))
        self.end_headers()
        self.wfile.write(answer.encode("utf-16"))


def test_calls_reach_the_psap_that_lost_names_while_a_dns_server_and_then_its_first_target_die(network, certificates):
    hosts = network.folder / "hosts"
    hosts.write_text("10.60.0.11 a.example\n10.60.0.13 b.example\n10.60.0.20 lost.example\n")
    records = [f"--naptr-record={name}.example,10,10,S,SIP+D2U,,_desk.example" for name in ("north", "south")]
    records += ["--srv-host=_desk.example,a.example,5060,1", "--srv-host=_desk.example,b.example,5060,2"]
    first_dns, _ = (start_dnsmasq(network, hosts, *records, address=f"10.60.0.{n}") for n in (53, 20))
    psaps = [start_ecscf(network, f"10.60.0.{n}") for n in (11, 13, 12)]

    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=network.folder / "ca.crt")
    tls.load_cert_chain(f"{certificates('lost', 'DNS:lost.example')}.pem")
    tls.verify_mode = ssl.CERT_REQUIRED
    server = ThreadingHTTPServer(("", 0), Lost, bind_and_activate=False)
    server.socket = tls.wrap_socket(open_socket(network.core, "10.60.0.20", 443, socket.SOCK_STREAM), server_side=True)
    server.psap = "north.example"
    server.server_activate()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    own = certificates("router")
    files = {"ca": f"{network.folder}/ca.crt", "certificate": f"{own}.crt", "private_key": f"{own}.key"}
    routing = {**ecscf_routing(), "lost": {"servers": {"lost": "https://lost.example/"}, **files}}
    routing["routes"] = [{"service": "urn:service:sos", "lost": "lost", "fallback_pool": "psap-default"}]
    node = Node(network, dns_servers=["10.60.0.53", "10.60.0.20"]).start(routing)

    def calls_at(psap):
        return sum(each.text.startswith("INVITE") for each in psap.messages())

    try:
        phone = start_phone(network, "112", calls=60, rate=15, body=body_with_location(900))
        wait_for("calls at the first target", lambda: calls_at(psaps[0]) > 5)
        first_dns.child.send_signal(signal.SIGSTOP)
        server.psap = "south.example"
        node.dataplane.wait_for_output("south.example is at 10.60.0.11:5060 10.60.0.13:5060")
        before = calls_at(psaps[0])
        wait_for("calls to the new name", lambda: calls_at(psaps[0]) > before + 5)
        # It dies for new calls, and still ends those that it has.
        refuse = "udp dport 5060 ip daddr 10.60.0.11 @th,64,32 0x494e5649 drop"  # "INVI"
        network.core.run("nft", f"table ip t {{ chain c {{ type filter hook input priority 0; {refuse}; }}; }}")
        assert phone.finish() == (60, 0)
    finally:
        server.shutdown()
        server.server_close()
    assert calls_at(psaps[1]) > 5 and calls_at(psaps[2]) == 0
    assert node.counter("emergency_answered") == 60 and node.counter("dns_servers_silent") == 1


def test_no_call_fails_while_only_a_queries_do_and_no_search_list_applies(network):
    hosts = network.folder / "hosts"
    hosts.write_text("10.60.0.11 both.example\nfd60::99 both.example\n10.60.0.12 short.corp.example\n")
    start_dnsmasq(network, hosts)
    relay = DnsRelay(network, "10.60.0.20", "10.60.0.53")
    start_ecscf(network, "10.60.0.11", trace=False)
    node = Node(network, dns_servers=["10.60.0.20"])
    node.start_control()
    node.start_dataplane("env", "LOCALDOMAIN=corp.example")
    assert len(node.apply(example_routing("sip:both.example:5060", "sip:short:5060"))["warnings"]) == 1

    def fail_a(name, kind, blank):
        blank.rcode = SERVFAIL
        return blank if kind == A else None

    relay.spoil = fail_a
    phone = start_phone(network, "112", calls=40, rate=15)
    node.dataplane.wait_for_output("(A for both.example: ")
    assert phone.finish() == (40, 0) and node.counter("emergency_answered") == 40
    node.dataplane.stop()
    node.start_dataplane()
    node.dataplane.wait_for_output("(A for both.example: ")
    assert start_phone(network, "112").finish() == (1, 0) and node.counter("emergency_answered") == 1
    assert relay.names == {"both.example", "short"}


def test_a_host_that_moves_is_followed_while_naptr_and_the_backups_zone_always_fail(network):
    hosts = network.folder / "hosts"
    hosts.write_text("10.60.0.11 first.example\n")
    dns = start_dnsmasq(network, hosts)
    relay = DnsRelay(network, "10.60.0.20", "10.60.0.53")

    def fail(name, kind, blank):
        blank.rcode = SERVFAIL
        return blank if kind == NAPTR or name == "second.example" else None

    def addresses():
        return [member["address"] for member in node.ask("pool", "show", "ecscf")["pools"][0]["members"]]

    relay.spoil = fail
    node = Node(network, dns_servers=["10.60.0.20"]).start(example_routing("sip:ecscf.example"))
    assert addresses() == ["udp:10.60.0.11:5060"]
    hosts.write_text("10.60.0.12 first.example\n")
    dns.child.send_signal(signal.SIGHUP)
    wait_for("the new address alone", lambda: addresses() == ["udp:10.60.0.12:5060"])


def test_a_pcf_is_found_behind_dead_addresses_and_a_redirect_to_a_new_name_waits_for_dns(network):
    hosts = network.folder / "hosts"
    hosts.write_text("".join(f"10.60.0.{n} pcf.example\n" for n in (8, 9, 12)) + "10.60.0.13 other.example\n")
    start_dnsmasq(network, hosts)
    first, second = Pcf(network, "10.60.0.12"), Pcf(network, "10.60.0.13")
    first.settings["n5"]["servers"] = ["http://pcf.example:7777"]
    second.root = "http://other.example:7777"
    first.detour = lambda method, path: (307, [("location", second.root + path)], None)
    start_ecscf(network, "10.60.0.11")
    node = Node(network, dns_servers=["10.60.0.53"], policy_control={**first.settings, "wait_ms": 400})
    wait_for_servers(node.start(example_routing("sip:10.60.0.11")), "up")
    assert start_phone(network, "112").finish() == (1, 0)
    wait_for("the session's end", lambda: node.counter("policy_sessions_closed") == 1)
    assert node.counter("policy_waits_expired") == 0


def test_answers_that_loop_or_are_huge_or_truncated_end_with_a_counter(network):
    hosts = network.folder / "hosts"
    hosts.write_text("".join(f"10.62.{n // 200}.{n % 200 + 1} huge.example\n" for n in range(400)))
    start_dnsmasq(network, hosts)
    relay = DnsRelay(network, "10.60.0.20", "10.60.0.53")

    def spoil(name, kind, blank):
        blank.tc = name != "loop.example"  # and this server takes no TCP
        blank.an = None if blank.tc else DNSRR(rrname=name, type="CNAME", rdata=name)
        return blank

    relay.spoil = spoil
    node = Node(network, dns_servers=["10.60.0.20"]).start()
    assert len(node.apply(example_routing("sip:loop.example", "sip:cut.example"))["warnings"]) == 2
    assert node.counter("dns_answers_malformed") > 0 and node.counter("dns_failures") > 0

    node.dataplane.stop()
    node.config["dns_servers"].append("10.60.0.53")
    node.start_dataplane()
    node.apply(example_routing("sip:huge.example:5060"))
    assert len(node.ask("status")["pools"][0]["members"]) == 32 and node.counter("dns_answers_shortened") > 0
