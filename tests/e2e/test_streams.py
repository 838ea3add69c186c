"""TCP and TLS: limits, slow peers, certificates, and connections that go away."""

import resource
import socket
import ssl
import struct

import pytest

from lab.network import LabError, wait_for
from lab.node import Node, ecscf_routing, example_routing
from lab.peer import Peer, open_socket, request
from lab.sipp import start_ecscf, start_phone

TCP_VIA = "TCP 10.45.0.7:5080"
UNPROBED = example_routing("sip:10.60.0.11", probe_interval_ms=600000)  # for a member that a test leaves unattended


def listen(host, address, port=5060):
    listener = open_socket(host, address, port, socket.SOCK_STREAM)
    listener.listen()
    return listener


def accept(listener):
    connection = listener.accept()[0]
    connection.settimeout(10)
    return Peer(connection)


def is_closed(peer):
    try:
        return peer.socket.recv(1) == b""
    except ConnectionError:
        return True


def test_an_emergency_call_passes_10000_idle_connections_100_that_trickle_and_one_that_never_reads(network):
    resource.setrlimit(resource.RLIMIT_NOFILE, (12000, max(12000, resource.getrlimit(resource.RLIMIT_NOFILE)[1])))
    sources = [f"10.45.1.{n}" for n in range(1, 52)]
    network.phones.ip(*(f"address add {source}/16 dev eth0" for source in sources))
    start_ecscf(network, "10.60.0.11")
    node = Node(network, streams={"message_timeout_ms": 120000}).start(example_routing("sip:10.60.0.11"))
    idle = [Peer.connect(network.phones, sources[n % 50], tcp=True) for n in range(10000)]
    trickling = [Peer.connect(network.phones, sources[50], tcp=True) for _ in range(100)]
    ping = request("sip:10.45.0.1", method="OPTIONS", via=TCP_VIA)
    deaf = Peer(open_socket(network.phones, "10.45.0.9", 0, socket.SOCK_STREAM))
    # Before it connects. A buffer smaller than the window that it has offered would also drop our ACKs.
    deaf.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    deaf.socket.connect(("10.45.0.1", 5060))
    deaf.send(ping * 10000)
    wait_for("its backlog to overflow", lambda: node.counter("dropped_connection_backlog") > 0)
    wait_for("every connection", lambda: node.counter("connections_accepted") == 10101)

    for position, byte in enumerate(ping):
        if position == len(ping) // 2:
            assert start_phone(network, "112", transport="tcp").finish() == (1, 0)
        for peer in trickling:
            peer.send(bytes([byte]))
    for peer in trickling:
        peer.expect("SIP/2.0 200")
    idle[0].send(b"\r\n\r\n")
    assert idle[0].socket.recv(10) == b"\r\n"
    for peer in idle + trickling:
        peer.socket.close()


def test_several_threads_share_the_connections_of_phones_and_members(network):
    phones = [f"10.45.2.{n}" for n in range(1, 7)] + [f"fd45:0:0:{n}::7" for n in range(1, 4)]
    network.phones.ip(*(f"address add {a}/{48 if ':' in a else 16} dev eth0 nodad" for a in phones))
    members = [f"10.60.0.{n}" for n in (11, 12, 13)]
    listeners = [listen(network.core, member) for member in members]
    node = Node(network, workers=2, streams={"threads": 3, "max_connections_per_source": 1})
    node.config["ports"][0]["routes"] = [{"to": "fd45::/48", "via": "fd45::7"}]
    node.start(example_routing(*(f"sip:{member};transport=tcp" for member in members), probe_interval_ms=600000))
    trunks = [accept(listener) for listener in listeners]

    def connect(address):
        phone = Peer(open_socket(network.phones, address, 0, socket.SOCK_STREAM))
        phone.socket.connect(("fd45::1" if ":" in address else "10.45.0.1", 5060))
        return phone

    callers = [connect(address) for address in phones]
    for phone in callers:
        phone.send(request(via=TCP_VIA))
        for trunk, status in zip(trunks, ("480 Temporarily Unavailable", "480 Temporarily Unavailable", "200 OK")):
            trunk.send(trunk.expect("INVITE").answer(status))
        phone.expect("SIP/2.0 200")
    assert node.ask("status")["connections"] == len(phones) + len(members)
    assert (node.counter("connections_opened"), node.counter("connections_failed")) == (len(members), 0)
    network.phones.ip("address add fd45:0:0:1::8/48 dev eth0 nodad")
    connect("fd45:0:0:1::8").send(b"\r\n")
    assert is_closed(callers[6])  # the same source, and so the same thread


def test_past_each_limit_comes_an_answer_or_a_close_and_a_counter(network):
    limits = {"max_connections": 6, "max_connections_per_source": 4, "message_timeout_ms": 300}
    node = Node(network, streams=limits).start()

    def connect(address="10.45.0.7"):
        return Peer.connect(network.phones, address, tcp=True)

    def with_length(uri, length):
        return request(uri, via=TCP_VIA).replace(b"Length: 0", b"Length: " + length)

    cases = [
        (with_length("tel:555", b"70000"), "513"),
        (with_length("tel:555", b"many"), "400"),
        (with_length("tel:555", b"10"), "400"),
        (with_length("tel:112", b"70000"), "380"),
        (with_length("tel:112", b"10"), "380"),
        (b"GET / HTTP/1.1\r\n\r\n", None),
    ]
    peers = [connect(f"10.45.0.{7 + n}") for n in range(len(cases))]
    for peer, (data, _) in zip(peers, cases):
        peer.send(data)
    for peer, (_, status) in zip(peers, cases):
        if status:
            peer.expect(f"SIP/2.0 {status}")
        assert is_closed(peer)
    assert (node.counter("connections_unframeable"), node.counter("connections_timed_out")) == (4, 2)

    held = [connect() for _ in range(4)] + [connect("10.45.0.8") for _ in range(3)]
    assert is_closed(held[0])  # the idlest made room
    held[-1].send(request(via=TCP_VIA))
    held[-1].expect("SIP/2.0 380")
    assert (node.counter("connections_refused"), node.counter("connections_evicted")) == (0, 1)

    network.phones.ip("route add 10.60.0.1 via 10.45.0.1")
    with pytest.raises(OSError):  # the access side cannot reach a core listener
        open_socket(network.phones, "10.45.0.9", 0, socket.SOCK_STREAM).connect(("10.60.0.1", 5060))


def is_served(peer):
    peer.send(b"\r\n\r\n")
    return not is_closed(peer) and peer.socket.recv(1) == b"\n"


def call_from(phone, ecscf, call_id, status, relayed=None):
    phone.send(request(via=TCP_VIA, call_id=call_id))
    invite = ecscf.expect("INVITE", call_id)
    ecscf.send(invite.answer(status))
    phone.expect(f"SIP/2.0 {relayed or status}", call_id)
    return invite


def test_a_source_at_its_limit_gives_up_its_own_least_needed_connection_for_an_emergency_call(network):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network, streams={"max_connections_per_source": 5}).start(UNPROBED)
    stranger = Peer.connect(network.phones, "10.45.0.8", tcp=True)
    talking, ringing, failed, older, idlest = (Peer.connect(network.phones, "10.45.0.7", tcp=True) for _ in range(5))
    call_from(talking, ecscf, "talking", "200 OK")
    call_from(ringing, ecscf, "ringing", "180 Ringing")
    call_from(failed, ecscf, "failed", "486 Busy Here", relayed="380")
    assert is_served(idlest) and is_served(older)

    callers = []
    for number, victim in enumerate((idlest, older, failed)):
        callers.append(Peer.connect(network.phones, "10.45.0.7", tcp=True))
        call_from(callers[-1], ecscf, f"new-{number}", "200 OK")
        assert is_closed(victim)
    assert all(is_served(peer) for peer in (stranger, talking, ringing, *callers))
    assert (node.counter("connections_refused"), node.counter("connections_evicted")) == (0, 3)


def test_the_addresses_of_one_ipv6_prefix_are_one_source(network):
    network.phones.ip("address add fd45::8/64 dev eth0 nodad")
    Node(network, streams={"max_connections_per_source": 1}).start()
    first = Peer.connect(network.phones, "fd45::7", tcp=True)
    assert is_served(first) and is_served(Peer.connect(network.phones, "fd45::8", tcp=True)) and is_closed(first)


def test_the_idle_timeout_spares_a_connection_whose_emergency_call_rings(network):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    Node(network, streams={"idle_timeout_ms": 1000}).start(UNPROBED)
    phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    invite = call_from(phone, ecscf, "slow", "180 Ringing")
    assert is_closed(Peer.connect(network.phones, "10.45.0.8", tcp=True))  # it has been idle for less long
    ecscf.send(invite.answer("486 Busy Here"))
    phone.expect("SIP/2.0 380")
    assert is_closed(phone)


def test_an_emergency_request_that_a_close_cuts_short_is_answered_and_recorded(network):
    node = Node(network).start()
    with listen(network.phones, "10.45.0.7", 5080) as contact:
        phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
        phone.send(request(via=TCP_VIA, body=bytes(100))[:-50])
        phone.socket.close()
        accept(contact).expect("SIP/2.0 380")
    wait_for("the record", lambda: node.ask("calls")["total"] == 1)


def test_stray_bytes_behind_an_emergency_invite_do_not_cost_its_connection(network):
    member = Peer.connect(network.core, "10.60.0.11")
    node = Node(network, streams={"message_timeout_ms": 300}).start(UNPROBED)
    body = b"v=0\r\ns=-\r\n"
    for length, rest, kept in [(b"10", b"\0", body), (b"5", b"", body[:5]), (b"10", b"x", body), (None, b"", body)]:
        phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
        invite = request("tel:112", "Content-Type: application/sdp", via=TCP_VIA, body=body)
        line = b"Content-Length: " + length + b"\r\n" if length else b""
        skipped = node.counter("stream_junk_skipped")
        phone.send(invite.replace(b"Content-Length: 10\r\n", line) + rest)
        forwarded = member.expect("INVITE", phone.expect("SIP/2.0 100").header("Call-ID"))
        assert forwarded.body == kept
        member.send(forwarded.answer("180 Ringing"))
        if rest == b"x":
            wait_for("the unfinished line to be dropped", lambda: node.counter("stream_junk_skipped") > skipped)
        phone.send(request("sip:10.45.0.1", method="OPTIONS", via=TCP_VIA))
        assert phone.expect("SIP/2.0 200").header("CSeq") == "1 OPTIONS"
    assert node.counter("connections_unframeable") + node.counter("connections_timed_out") == 0


def test_an_invite_is_found_behind_stray_bytes_or_with_carriage_returns_alone(network):
    member = Peer.connect(network.core, "10.60.0.11")
    Node(network, streams={"message_timeout_ms": 300}).start(UNPROBED)
    phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    phone.send(request("sip:10.45.0.1", method="OPTIONS", via=TCP_VIA) + b"e>" + request(via=TCP_VIA, call_id="glued"))
    member.expect("INVITE", "glued")
    phone.send(request(via=TCP_VIA, call_id="returns").replace(b"\n", b""))
    member.expect("INVITE", "returns")


def test_no_callers_request_costs_the_trunk_that_all_calls_share(network):
    psap = Peer.connect(network.core, "10.60.0.12")
    node = Node(network, streams={"message_timeout_ms": 1000}).start(ecscf_routing())
    pcscf = Peer.connect(network.core, "10.60.0.20", tcp=True)

    def sos(call_id, *headers, **more):
        return request("urn:service:sos", *headers, via="TCP 10.60.0.20", call_id=call_id, **more)

    odd = [
        sos("tall", *["X: y"] * 1030),
        sos("long", body=bytes(70000)),
        sos("wrapper", "Content-Type: message/sip", method="X-ALERT", body=sos("inner")),
    ]
    for number, message in enumerate(odd):
        pcscf.send(sos(f"before-{number}") + message + sos(f"after-{number}"))
        for call_id in (f"before-{number}", f"after-{number}"):
            psap.send(psap.expect("INVITE", call_id).answer("200 OK"))
            pcscf.expect("SIP/2.0 200", call_id)
    for call_id in ("tall", "long"):
        node.wait_for_record(call_id, status=480)
    assert (node.counter("emergency_requests"), node.counter("connections_unframeable")) == (9, 0)

    pcscf.send(sos("unfinished", body=bytes(200000))[:100000])  # its end is not waited for beyond the timeout
    wait_for("the close", lambda: node.counter("connections_timed_out") == 1)


def test_a_request_for_a_phone_takes_its_connection_then_its_contact_port_and_then_gets_430(network):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    phone.send(request(via=TCP_VIA))
    invite = ecscf.expect("INVITE")
    ecscf.send(invite.answer("200 OK"))
    phone.expect("SIP/2.0 200")

    def send_info():
        ecscf.send(
            request(
                "sip:10.45.0.7:5080",
                *(f"Route: {route}" for route in invite.all("Record-Route")),
                method="INFO",
                via="UDP 10.60.0.11",
                call_id=invite.header("Call-ID"),
                to=invite.header("From"),
            )
        )

    def answer_and_close(peer):
        peer.send(peer.expect("INFO").answer("200 OK"))
        ecscf.expect("SIP/2.0 200")
        peer.socket.close()
        wait_for("the close", lambda: node.ask("status")["connections"] == 0)

    send_info()
    answer_and_close(phone)
    with listen(network.phones, "10.45.0.7", 5080) as contact:
        send_info()
        answer_and_close(accept(contact))
    send_info()
    ecscf.expect("SIP/2.0 430")


def test_a_phone_that_reconnects_and_registers_while_it_rings_gets_the_200_and_the_bye_there(network):
    ecscf, core = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.core, "10.60.0.20")
    node = Node(network, workers=2).start(UNPROBED)
    alice, contact = "<sip:alice@example.net>", "Contact: <sip:alice@10.45.0.7:5080;transport=tcp>"

    def connect_and_register():
        phone = Peer.connect(network.phones, "10.45.0.7", tcp=True)
        phone.send(request("sip:example.net", contact, method="REGISTER", via=TCP_VIA, to=alice))
        core.send(core.expect("REGISTER").answer("200 OK", contact + ";expires=600"))
        return phone

    phone = connect_and_register()
    phone.expect("SIP/2.0 200")
    phone.send(request("tel:112", contact, via=TCP_VIA, call_id="moved", sender=alice + ";tag=near"))
    invite = ecscf.expect("INVITE")
    ecscf.send(invite.answer("180 Ringing"))
    phone.expect("SIP/2.0 180")
    phone.socket.close()
    wait_for("the close", lambda: node.ask("status")["connections"] == 0)

    phone = connect_and_register()
    ecscf.send(invite.answer("200 OK"))
    answer = phone.expect("SIP/2.0 200", "moved")
    routes = [f"Route: {route}" for route in answer.all("Record-Route")]
    near, far = answer.header("From"), answer.header("To")
    phone.send(request("sip:psap", *routes[::-1], method="ACK", via=TCP_VIA, call_id="moved", sender=near, to=far))
    ecscf.expect("ACK")
    target = "sip:alice@10.45.0.7:5080;transport=tcp"
    ecscf.send(request(target, *routes, method="BYE", via="UDP 10.60.0.11", call_id="moved", sender=far, to=near))
    phone.send(phone.expect("BYE").answer("200 OK"))
    ecscf.expect("SIP/2.0 200", "moved")
    node.wait_for_record("moved", outcome="answered", confirmed=True)


def test_a_member_that_accepts_connections_but_serves_only_udp_gets_a_large_request_by_udp(network):
    by_udp, listener = Peer.connect(network.core, "10.60.0.11"), listen(network.core, "10.60.0.11")
    node = Node(network).start(UNPROBED)
    by_tcp = accept(listener)
    by_tcp.expect("OPTIONS")  # which stays unanswered
    phone = Peer.connect(network.phones, "10.45.0.7")
    phone.send(request(call_id="large", body=bytes(2000)))
    invite = by_udp.expect("INVITE", "large")
    by_udp.send(invite.answer("200 OK"))
    phone.expect("SIP/2.0 200")
    assert invite.body == bytes(2000) and node.counter("tcp_fallbacks") == 0


def test_a_members_connection_is_kept_warm_for_large_requests_and_a_refusal_fails_over(network):
    by_udp = Peer.connect(network.core, "10.60.0.12")
    listener = listen(network.core, "10.60.0.12")
    node = Node(network).start(
        example_routing(
            "sip:10.60.0.11;transport=tcp", "sip:10.60.0.12", answer_timeout_ms=30000, probe_interval_ms=600000
        )
    )
    by_tcp = accept(listener)
    node.wait_for_member("sip:10.60.0.12", tcp_connected=True)
    # A connection is used once it has answered a probe. The response to our own request shows that it has.
    by_tcp.send(by_tcp.expect("OPTIONS").answer("200 OK"))
    by_tcp.send(request("sip:10.60.0.1", method="OPTIONS", via="TCP 10.60.0.12"))
    by_tcp.expect("SIP/2.0 200")
    phone = Peer.connect(network.phones, "10.45.0.7")
    phone.send(request(call_id="small"))
    by_udp.expect("INVITE", "small")
    phone.send(request(call_id="large", body=bytes(2000)))
    by_tcp.expect("INVITE", "large")
    listener.close()
    by_tcp.socket.close()
    assert by_udp.expect("INVITE", "large").body == bytes(2000)


def test_tls_versions_core_certificates_and_a_reload(network, certificates):
    names = ("IP:10.45.0.1", "IP:10.60.0.1")
    router, member, stranger = (
        certificates("router", *names),
        certificates("member", "IP:10.60.0.12"),
        certificates("stranger", "IP:10.60.0.12", signed=False),
    )
    authority = network.folder / "ca.crt"
    node = Node(
        network,
        tls={
            "certificate": f"{router}.crt",
            "private_key": f"{router}.key",
            "core_ca": str(authority),
            "require_core_certificate": True,
        },
    )
    for listener in node.config["listen"]:
        listener["transports"] = ["udp", "tls"]
    # The first member shows a certificate for another address. The second demands ours.
    ecscf = start_ecscf(network, "10.60.0.12", "tcp")
    for address in ("10.60.0.11", "10.60.0.12"):
        network.core.start(
            "socat",
            "socat",
            f"OPENSSL-LISTEN:5061,bind={address},fork,cert={member}.pem,cafile={authority},verify=1",
            "TCP:10.60.0.12:5060",
        )
        network.core.wait_for_listener(address, 5061)
    node.start(example_routing("sips:10.60.0.11", "sips:10.60.0.12"))
    assert start_phone(network, "112").finish() == (1, 0)
    assert {m.header("Route") for m in ecscf.messages() if m.text.startswith("INVITE")} == {"<sips:10.60.0.12;lr>"}
    node.wait_for_member("sips:10.60.0.11", state="down")
    assert "certificate verify failed" in node.dataplane.output()

    def ping(host, address, version=ssl.TLSVersion.TLSv1_3, identity=None):
        context = ssl.create_default_context(cafile=authority)
        context.minimum_version = context.maximum_version = version
        if identity:
            context.load_cert_chain(f"{identity}.pem")
        plain = Peer.connect(host, address, tcp=True, router_port=5061).socket
        peer = Peer(context.wrap_socket(plain, server_hostname=plain.getpeername()[0]))
        peer.send(request("sip:10.45.0.1", method="OPTIONS", via=f"TLS {address}"))
        peer.expect("SIP/2.0 200")
        return peer

    for version in (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3):
        old = ping(network.phones, "10.45.0.7", version)
        ping(network.core, "10.60.0.12", version, member)
        for identity in (None, stranger):
            with pytest.raises((OSError, LabError)):
                ping(network.core, "10.60.0.12", version, identity)

    def served_serial():
        return ping(network.phones, "10.45.0.7").socket.getpeercert()["serialNumber"]

    first = served_serial()
    router.with_suffix(".crt").write_text("half written")
    node.dataplane.wait_for_output("the certificate in use stays")
    assert served_serial() == first
    certificates("router", *names)
    wait_for("the new certificate", lambda: served_serial() != first)
    old.send(request("sip:10.45.0.1", method="OPTIONS", via="TLS 10.45.0.7"))
    old.expect("SIP/2.0 200")


@pytest.mark.parametrize(
    "name, is_accepted",
    [
        ("DNS:pcscf.example", True),
        ("URI:sip:pcscf.example", True),
        ("DNS:other.example,URI:sip:other.example,URI:sip:alice@pcscf.example,URI:sips:pcscf.example", False),
    ],
)
def test_a_response_reconnects_by_tls_to_the_name_in_its_via(network, certificates, name, is_accepted):
    own = certificates("router", "IP:10.60.0.1")
    files = {"certificate": f"{own}.crt", "private_key": f"{own}.key", "core_ca": str(network.folder / "ca.crt")}
    node = Node(network, tls=files)
    for listener in node.config["listen"]:
        listener["transports"] = ["udp", "tls"]
    psap, listener = Peer.connect(network.core, "10.60.0.12"), listen(network.core, "10.60.0.20", 5061)
    node.start(ecscf_routing())
    plain = Peer.connect(network.core, "10.60.0.20", tcp=True, router_port=5061).socket
    pcscf = Peer(ssl._create_unverified_context().wrap_socket(plain))
    pcscf.send(request("urn:service:sos", via="TLS pcscf.example:5061"))
    invite = psap.expect("INVITE")
    psap.send(invite.answer("180 Ringing"))
    pcscf.expect("SIP/2.0 180")
    before = node.ask("status")["connections"]
    pcscf.socket.close()
    wait_for("the router to see the close", lambda: node.ask("status")["connections"] != before)

    psap.send(invite.answer("200 OK"))
    server = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    server.load_cert_chain(f"{certificates('pcscf', name)}.pem")
    connection = accept(listener).socket
    if is_accepted:
        Peer(server.wrap_socket(connection, server_side=True)).expect("SIP/2.0 200")
    else:
        with pytest.raises(OSError):
            server.wrap_socket(connection, server_side=True)


def tcp_counter(host, name):
    names, values = (line.split() for line in host.run("cat", "/proc/net/netstat").splitlines()[:2])
    return int(values[names.index(name)])


def test_the_tcp_ack_for_an_invite_goes_with_its_100_and_no_phone_waits_for_one(network, certificates):
    own = certificates("router", "IP:10.45.0.1")
    node = Node(network, tls={"certificate": f"{own}.crt", "private_key": f"{own}.key"})
    node.config["listen"][0]["transports"] = ["udp", "tcp", "tls"]
    with Peer.connect(network.core, "10.60.0.11").socket:
        node.start(example_routing("sip:10.60.0.11", probe_interval_ms=600000, answer_timeout_ms=30000))
        phones = []

        def segments_until_100(before=b"", split_at=0, tls=False):
            phone = Peer.connect(network.phones, "10.45.0.7", tcp=True, router_port=5061 if tls else 5060)
            phone.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 0)  # a part waits for the last one's ACK
            phones.append(phone := Peer(ssl._create_unverified_context().wrap_socket(phone.socket)) if tls else phone)
            invite = request(call_id=f"call-{len(phones)}", via=TCP_VIA)
            for part in filter(None, (before, invite[:split_at], invite[split_at:])):
                phone.send(part)
            phone.expect("SIP/2.0 100")
            return struct.unpack_from("I", phone.socket.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144), 140)[0]

        # On a busy machine the kernel's timer may come first now and then, so each case has 20 tries.
        assert min(segments_until_100() for _ in range(20)) == 2  # the SYN-ACK and the 100
        stray_ack = request(method="ACK", call_id="stray", via=TCP_VIA)
        for case in ({"split_at": 100}, {"before": b"\r\n"}, {"before": stray_ack}, {"tls": True}):
            sent_by_timer = tcp_counter(network.router, "DelayedACKs")
            for _ in range(20):
                segments_until_100(**case)
            assert tcp_counter(network.router, "DelayedACKs") - sent_by_timer < 10, case
