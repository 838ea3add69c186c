"""Dialogs through the real binaries, with Kamailio as the proxies and the LRF around them."""

import email
import select
import socket
from pathlib import Path

from lab.network import wait_for
from lab.node import Node, ecscf_routing, example_routing
from lab.peer import Message, open_socket, request

HERE = Path(__file__).parent
SDP = b"v=0\r\no=- 1 1 IN IP4 10.45.0.7\r\ns=-\r\nc=IN IP4 10.45.0.7\r\nt=0 0\r\nm=audio 50010 RTP/AVP 0\r\n"


def kamailio(network, config, address, *defines):
    words = [word for define in defines for word in ("-A", define)]
    command = ["kamailio", "-DD", "-E", "-f", HERE / config, "-Y", network.folder, "-l", f"udp:{address}:5060", *words]
    process = network.core.start(config, *command)
    network.core.wait_for_listener(address)
    return process


class Agent:
    """A user agent that builds its requests as RFC 3261 12.2.1.1 says."""

    def __init__(self, host, address):
        self.address = address
        self.contact = f"Contact: <sip:agent@{address}>"
        self.socket = open_socket(host, address, 5060, socket.SOCK_DGRAM)
        self.cseq = 1

    def expect(self, start, method=""):
        while True:
            data, self.sender = self.socket.recvfrom(65536)
            message = Message(data)
            if message.start.startswith(start) and message.header("CSeq").endswith(method):
                return message

    def answer(self, message, status="200 OK", *headers):
        self.socket.sendto(message.answer(status, self.contact, *headers), self.sender)

    def join(self, message, as_caller):
        routes = [route.strip() for line in message.all("Record-Route") for route in line.split(",")]
        self.routes = routes[::-1] if as_caller else routes
        self.target = message.header("Contact").strip("<>")
        sender, to = message.header("From"), message.header("To")
        if not as_caller:
            sender, to = to + ";tag=far", sender
        self.dialog = {"call_id": message.header("Call-ID"), "sender": sender, "to": to}

    def send(self, method, *headers, target=None):
        self.cseq += method != "ACK"
        routes = [f"Route: {route}" for route in self.routes]
        via = f"UDP {self.address}"
        data = request(target or self.target, *routes, *headers, method=method, via=via, **self.dialog)
        cseq = 1 if method == "ACK" else self.cseq
        first = self.routes[0].split("@")[-1].removeprefix("<sip:").split(";")[0].split(":")[0]
        self.socket.sendto(data.replace(b"CSeq: 1 ", b"CSeq: %d " % cseq), (first, 5060))


def set_up(caller, psap, first_hop):
    """A call with a reliable 183. Returns the INVITE as the PSAP got it."""
    headers = (caller.contact, "Supported: 100rel", "Content-Type: application/sdp")
    caller.socket.sendto(request("urn:service:sos", *headers, via=f"UDP {caller.address}", body=SDP), (first_hop, 5060))
    invite = psap.expect("INVITE")
    way_back = psap.sender
    psap.join(invite, as_caller=False)
    psap.answer(invite, "183 Session Progress", "Require: 100rel", "RSeq: 1")
    caller.join(caller.expect("SIP/2.0 183"), as_caller=True)
    caller.send("PRACK", "RAck: 1 1 INVITE")
    psap.answer(psap.expect("PRACK"))
    caller.expect("SIP/2.0 200", "PRACK")
    psap.sender = way_back
    psap.answer(invite)
    caller.join(caller.expect("SIP/2.0 200", "INVITE"), as_caller=True)
    caller.send("ACK")
    psap.expect("ACK")
    return invite


def hang_up(one, other):
    one.send("BYE")
    other.answer(other.expect("BYE"))
    one.expect("SIP/2.0 200", "BYE")


def test_a_phones_own_route_leads_nowhere_behind_a_loose_router(network):
    kamailio(network, "proxy.cfg", "10.60.0.20", 'NEXT="sip:10.60.0.11"', "STAYS")
    node = Node(network).start(example_routing("sip:10.60.0.20"))
    phone, psap = Agent(network.phones, "10.45.0.7"), Agent(network.core, "10.60.0.11")
    victim = Agent(network.core, "10.60.0.12")
    set_up(phone, psap, "10.45.0.1")
    stray = "Route: <sip:10.60.0.12;lr>"

    # Kamailio does follow such a Route, if it gets one.
    insider = Agent(network.core, "10.60.0.13")
    insider.routes, insider.target, insider.dialog = phone.routes[2:], phone.target, phone.dialog
    insider.send("MESSAGE", stray)
    victim.answer(victim.expect("MESSAGE"))

    phone.send("INFO", stray, target="sip:10.60.0.12")
    psap.answer(psap.expect("INFO sip:agent@10.60.0.11"))
    hang_up(phone, psap)
    phone.send("INVITE", stray, target="sip:10.60.0.12")
    phone.expect("SIP/2.0 481", "INVITE")
    assert select.select([victim.socket], [], [], 0)[0] == []
    assert node.counter("routes_removed") == 1


def test_a_member_that_leaves_the_dialog_is_passed_by(network):
    kamailio(network, "proxy.cfg", "10.60.0.20", 'NEXT="sip:10.60.0.11"')
    Node(network).start(example_routing("sip:10.60.0.20"))
    phone, psap = Agent(network.phones, "10.45.0.7"), Agent(network.core, "10.60.0.11")
    for ends in ((phone, psap), (psap, phone)):
        set_up(phone, psap, "10.45.0.1")
        hang_up(*ends)


def test_an_lrf_gives_a_location_and_hears_the_call_end_behind_a_front_proxy_that_leaves(network):
    lrf = kamailio(network, "subscribing_lrf.cfg", "10.60.0.20")
    kamailio(network, "proxy.cfg", "10.60.0.13", 'NEXT="sip:10.60.0.1"')
    routing = ecscf_routing()
    routing["pools"]["lrf"] = {"kind": "lrf", "members": [{"uri": "sip:10.60.0.20"}]}
    routing["routes"] = [{"service": "urn:service:sos", "pool": "lrf", "fallback_pool": "psap-default"}]
    Node(network, workers=2).start(routing)
    caller, psap = Agent(network.core, "10.60.0.12"), Agent(network.core, "10.60.0.11")

    for count, ends in enumerate(((caller, psap), (psap, caller)), 1):
        invite = set_up(caller, psap, "10.60.0.13")
        head = f"Content-Type: {invite.header('Content-Type')}\r\n\r\n".encode()
        sdp, location = email.message_from_bytes(head + invite.body).get_payload()
        assert sdp.get_payload(decode=True) == SDP
        assert (invite.header("Geolocation"), location["Content-ID"]) == ("<cid:key1>", "<key1>")
        assert "53.55 9.99" in location.get_payload()

        wait_for("the LRF to hear of the answer", lambda: lrf.output().count("<state>confirmed") == count)
        hang_up(*ends)
        wait_for("the LRF to hear of the end", lambda: lrf.output().count("told terminated") == count)
    assert 'orig-ioi="Type 3 ' in lrf.output()
