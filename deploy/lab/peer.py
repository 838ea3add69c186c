"""A SIP peer that a script drives by hand, for what SIPp cannot do or say."""

import re
import socket
import time

from .network import Host, LabError, serial


class Message:
    def __init__(self, data: bytes):
        head, _, self.body = data.partition(b"\r\n\r\n")
        self.head = head.decode(errors="replace")
        self.start = self.head.split("\r\n")[0]

    def all(self, name: str) -> list[str]:
        return re.findall(rf"\r\n{name}: *([^\r]*)", self.head)

    def header(self, name: str) -> str:
        return (self.all(name) or [""])[0]

    def answer(self, status: str, *headers: str, body: bytes = b"") -> bytes:
        copied = [
            f"{name}: {value}"
            for name in ("Via", "Record-Route", "From", "Call-ID", "CSeq")
            for value in self.all(name)
        ]
        to = self.header("To") + ("" if ";tag=" in self.header("To") else ";tag=far")
        return build(f"SIP/2.0 {status}", *copied, f"To: {to}", *headers, body=body)

    def acknowledging(self, invite: bytes) -> bytes:
        """The ACK of this response to `invite`, which is not a 2xx."""
        sent = Message(invite)
        copied = [f"{name}: {sent.header(name)}" for name in ("Via", "Max-Forwards", "From", "Call-ID")]
        cseq = f"CSeq: {sent.header('CSeq').split()[0]} ACK"
        return build(sent.start.replace("INVITE", "ACK", 1), *copied, f"To: {self.header('To')}", cseq)


def build(*lines: str, body: bytes = b"") -> bytes:
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""]).encode() + body


def request(
    uri: str = "tel:112",
    *headers: str,
    method: str = "INVITE",
    via: str = "UDP 10.45.0.7:5060;rport",
    call_id: str = "",
    sender: str = "<sip:anonymous@anonymous.invalid>;tag=near",
    to: str = "",
    body: bytes = b"",
) -> bytes:
    return build(
        f"{method} {uri} SIP/2.0",
        f"Via: SIP/2.0/{via};branch=z9hG4bK-{next(serial)}",
        "Max-Forwards: 70",
        f"From: {sender}",
        f"To: {to or f'<{uri}>'}",
        f"Call-ID: {call_id or f'call-{next(serial)}'}",
        f"CSeq: 1 {method}",
        *headers,
        body=body,
    )


def open_socket(host: Host, address: str, port: int, kind: socket.SocketKind) -> socket.socket:
    with host.entered():
        result = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, kind)
    result.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    result.settimeout(10)
    result.bind((address, port))
    return result


class Peer:
    """Speaks over a socket that is connected to the router."""

    def __init__(self, connected: socket.socket):
        self.socket = connected
        self.buffered = b""

    @classmethod
    def connect(
        cls, host: Host, address: str, *, port: int = 5060, tcp: bool = False, router_port: int = 5060
    ) -> "Peer":
        """To the router's address on the peer's own subnet."""
        connection = open_socket(host, address, 0 if tcp else port, socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM)
        router = address.split("::")[0] + "::1" if ":" in address else ".".join(address.split(".")[:2]) + ".0.1"
        connection.connect((router, router_port))
        return cls(connection)

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def _next(self) -> Message:
        if self.socket.type == socket.SOCK_DGRAM:
            return Message(self.socket.recv(65536))
        while True:
            end = self.buffered.find(b"\r\n\r\n")
            size = end + 4 + int(Message(self.buffered).header("Content-Length") or 0) if end >= 0 else 0
            if 0 < size <= len(self.buffered):
                data, self.buffered = self.buffered[:size], self.buffered[size:]
                return Message(data)
            if not (more := self.socket.recv(65536)):
                raise LabError("the router closed the connection")
            self.buffered += more

    def expect(self, start: str, call_id: str = "") -> Message:
        """Skips all else, and answers probes meanwhile."""
        deadline = time.monotonic() + 15
        while time.monotonic() < deadline:
            message = self._next()
            if message.start.startswith(start) and call_id in ("", message.header("Call-ID")):
                return message
            if message.start.startswith("OPTIONS"):
                self.send(message.answer("200 OK"))
        raise LabError(f"no {start} came")
