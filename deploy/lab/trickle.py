"""Phones that register and call 112 from random places, and the core that takes their registrations."""

import contextlib
import random
import threading

from .chain import GATEWAY, body_at
from .network import LabError, Network
from .peer import Peer, request

DOMAIN = "ims.mnc001.mcc262.3gppnetwork.org"
PHONE = "10.45.0.9"


def serve_as_core(peer: Peer) -> None:
    """Accepts every registration and probe, and knows no ordinary number."""
    peer.socket.settimeout(None)
    while True:
        with contextlib.suppress(OSError, LabError):
            message = peer.expect("")
            if message.start.startswith("REGISTER"):
                number = message.header("To").removeprefix("<sip:").partition("@")[0]
                identities = f"P-Associated-URI: <sip:{number}@{DOMAIN}>, <tel:{number}>"
                peer.send(message.answer("200 OK", f"Contact: {message.header('Contact')}", identities))
            elif not message.start.startswith("ACK"):
                peer.send(message.answer("200 OK" if message.start.startswith("OPTIONS") else "404 Not Found"))


def start_core(network: Network) -> str:
    """Returns its URI."""
    threading.Thread(target=serve_as_core, args=[Peer.connect(network.core, GATEWAY)], daemon=True).start()
    return f"sip:{GATEWAY}"


def call_from_somewhere(network: Network) -> None:
    """One of a hundred phones makes an emergency registration, calls, and hangs up. A failure shows in the records."""
    subscriber = random.randrange(100)
    user, port = f"sip:+49155501001{subscriber:02}@{DOMAIN}", 6000 + subscriber
    position = f"{random.uniform(53.1, 53.9):.4f} {random.uniform(9.2, 10.8):.4f}"
    phone = Peer.connect(network.phones, PHONE, port=port)
    call_id = f"{random.getrandbits(48):012x}@{PHONE}"

    def send(method: str, uri: str, *headers: str, to: str = "", body: str = "", cseq: int = 1) -> bytes:
        message = request(
            uri,
            *headers,
            method=method,
            via=f"UDP {PHONE}:{port};rport",
            call_id=f"register-{subscriber}" if method == "REGISTER" else call_id,
            sender=f"<{user}>;tag=near",
            to=to,
            body=body.encode(),
        ).replace(b"CSeq: 1", b"CSeq: %d" % cseq)
        phone.send(message)
        return message

    with phone.socket, contextlib.suppress(OSError, LabError):
        contact = f"Contact: <sip:{PHONE}:{port};sos>"
        send("REGISTER", f"sip:{DOMAIN}", f"{contact};expires=600", to=f"<{user}>")
        phone.expect("SIP/2.0 200")
        located = ["Geolocation: <cid:here@phone>", "Geolocation-Routing: yes"]
        located.append("Content-Type: multipart/mixed;boundary=part")
        invite = send("INVITE", "urn:service:sos", contact, *located, body=body_at(position))
        while (answer := phone.expect("SIP/2.0", call_id)).start.startswith("SIP/2.0 1"):
            pass
        if not answer.start.startswith("SIP/2.0 2"):
            return phone.send(answer.acknowledging(invite))
        routes = [f"Route: {route}" for route in reversed(", ".join(answer.all("Record-Route")).split(", "))]
        for cseq, method in enumerate(["ACK", "BYE"], 1):
            send(method, answer.header("Contact").strip("<>"), *routes, to=answer.header("To"), cseq=cseq)
        phone.expect("SIP/2.0", call_id)
