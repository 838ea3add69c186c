"""A softphone, a P-CSCF, two E-CSCFs and one PSAP, which both of them reach."""

import contextlib
import socket
import time

from peers import DOMAIN, Baresip

from lab.demo_location import start_chain
from lab.peer import Message, open_socket

SDP = b"v=0\r\no=- 1 1 IN IP4 10.60.0.11\r\ns=-\r\nc=IN IP4 10.60.0.11\r\nt=0 0\r\nm=audio 50010 RTP/AVP 0\r\n"


class SlowPsap:
    """Says 100, and answers after 8 s. Another copy of the INVITE gets 482 (RFC 3261 8.2.2.2)."""

    def __init__(self, network):
        self.socket = open_socket(network.core, "10.60.0.11", 5060, socket.SOCK_DGRAM)
        self.socket.settimeout(0.05)
        self.requests = []  # the method, and the E-CSCF that sent it
        self.invite = self.ecscf = self.answer_at = None

    def on_request(self, request, source):
        method = request.start.split(" ")[0]
        self.requests.append((method, source[0]))
        if method == "INVITE" and self.invite is None:
            self.invite, self.ecscf, self.answer_at = request, source, time.monotonic() + 8
        if method == "INVITE":
            is_first = request.header("Via") == self.invite.header("Via")
            self.socket.sendto(request.answer("100 Trying" if is_first else "482 Loop Detected"), source)
        elif method != "ACK":
            self.socket.sendto(request.answer("200 OK"), source)

    def serve_until(self, method, ecscf):
        deadline = time.monotonic() + 15
        while (method, ecscf) not in self.requests:
            assert time.monotonic() < deadline, self.requests
            with contextlib.suppress(TimeoutError):
                data, source = self.socket.recvfrom(65536)
                self.on_request(Message(data), source)
            if self.answer_at is not None and self.answer_at <= time.monotonic():
                headers = ("Contact: <sip:desk@10.60.0.11>", "Content-Type: application/sdp")
                self.socket.sendto(self.invite.answer("200 OK", *headers, body=SDP), self.ecscf)
                self.answer_at = None


def test_a_slow_psap_that_refuses_our_second_copy_with_482_still_takes_the_call(network):
    psap = SlowPsap(network)
    pcscf, (first, _) = start_chain(network)
    phone = Baresip(network, "alice", "10.45.0.7")
    phone.do("dial", f"sip:112@{DOMAIN}")
    psap.serve_until("ACK", "10.61.1.2")
    phone.expect("CALL_ESTABLISHED")

    call_id = psap.invite.header("Call-ID")
    record = pcscf.wait_for_record(call_id, outcome="answered", confirmed=True)
    assert [attempt["status"] for attempt in record["attempts"]] == [200, 480]  # an E-CSCF has nobody else to try
    first.wait_for_record(call_id, outcome="answered", confirmed=True)

    first.ask("call", "release", call_id)
    psap.serve_until("BYE", "10.61.1.2")
    phone.expect("CALL_CLOSED")
    assert ("CANCEL", "10.61.1.2") not in psap.requests
