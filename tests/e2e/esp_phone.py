"""A VoLTE phone on Scapy's ESP and a raw socket. It has just enough TCP for a network that loses nothing."""

import hmac
import re
import socket

from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.ipsec import ESP, SecurityAssociation
from scapy.packet import Raw

from lab.network import serial
from lab.peer import Message, Peer, request

SUITES = ["hmac-sha-1-96/aes-cbc", "hmac-sha-1-96/null", "hmac-md5-96/aes-cbc", "hmac-md5-96/null"]
SUITES += ["null/aes-gcm", "aes-gmac/null"]


def key_material(suite, ck, ik):
    """The cipher's key and the HMAC's, by TS 33.203 annex I."""
    if suite == "null/aes-gcm":
        return ck + hmac.digest(ck + ik, b"\x59AES_GCM_SALT\x00\x0c", "sha256")[-4:], b""
    if suite == "aes-gmac/null":
        return ik + hmac.digest(ck + ik, b"\x58AES_GMAC_SALT\x00\x0d", "sha256")[-4:], b""
    return ck if "cbc" in suite else b"", ik + bytes(4 if "sha" in suite else 0)


class Gmac(SecurityAssociation):
    """RFC 4543, which Scapy lacks: its NULL cipher does the framing, and OpenSSL the tag."""

    def __init__(self, spi, key):
        super().__init__(ESP, spi=spi, crypt_algo="NULL", auth_algo="NULL")
        self.gcm, self.salt = AESGCM(key[:16]), key[16:]

    def encrypt(self, packet):
        sealed = super().encrypt(packet)
        plain, iv = bytes(sealed[ESP]), next(serial).to_bytes(8, "big")
        sealed[ESP].data = iv + plain[8:] + self.gcm.encrypt(self.salt + iv, b"", plain[:8] + iv + plain[8:])
        return sealed

    def decrypt(self, packet):
        whole = bytes(packet[ESP])
        self.gcm.decrypt(self.salt + whole[8:16], whole[-16:], whole[:-16])
        packet[ESP].data = whole[16:-16]
        return super().decrypt(packet)


def association(suite, spi, keys):
    if suite == "aes-gmac/null":
        return Gmac(spi, keys[0])
    alg, ealg = suite.split("/")
    return SecurityAssociation(
        ESP,
        spi=spi,
        crypt_algo={"aes-cbc": "AES-CBC", "aes-gcm": "AES-GCM", "null": "NULL"}[ealg],
        crypt_key=keys[0] or None,
        auth_algo={"hmac-sha-1-96": "HMAC-SHA1-96", "hmac-md5-96": "HMAC-MD5-96", "null": "NULL"}[alg],
        auth_key=keys[1] or None,
    )


class Pair:
    """One port of the phone and one of the router, with an association each way."""

    def __init__(self, ports, spis, suite, keys):
        self.ports, self.spi, self.suite, self.keys = ports, spis[0], suite, keys
        self.inward, self.outward = (association(suite, spi, keys) for spi in spis)
        self.sequences = set()
        self.seq, self.ack, self.stream = 1000, None, b""


class EspPhone:
    def __init__(self, network, address, suite, tcp=False, sos=False):
        self.address, self.suite, self.tcp, self.sos = address, suite, tcp, sos
        self.v6 = ":" in address
        self.router, self.host = ("fd45::1", f"[{address}]") if self.v6 else ("10.45.0.1", address)
        self.user, self.port = f"user{next(serial)}", 10000 + next(serial)
        self.plain = Peer.connect(network.phones, address, port=0, tcp=tcp)
        with network.phones.entered():
            self.raw = socket.socket(
                socket.AF_INET6 if self.v6 else socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ESP
            )
        self.raw.bind((address, 0))
        self.raw.settimeout(10)
        self.pairs, self.inbox, self.verify = [], [], []
        self.client = self.server = self.answer_on = self.last_received = None

    def ip(self, source, destination):
        return (IPv6 if self.v6 else IP)(src=source, dst=destination)

    def seal(self, pair, layer):
        layer.sport, layer.dport = pair.ports
        packet = self.ip(self.address, self.router) / layer
        return bytes(pair.outward.encrypt(packet.__class__(bytes(packet)))[ESP])

    def send_esp(self, data):
        self.raw.sendto(data, (self.router, 0))

    def segment(self, pair, flags, data=b""):
        self.send_esp(
            self.seal(
                pair,
                TCP(
                    flags=flags, seq=pair.seq, ack=pair.ack or 0, window=60000, options=[("MSS", 1440)] * ("S" in flags)
                )
                / Raw(data),
            )
        )
        pair.seq += len(data) + ("S" in flags)

    def send(self, data, pair=None):
        pair = pair or self.client
        if not self.tcp:
            return self.send_esp(self.seal(pair, UDP() / Raw(data)))
        if pair.ack is None:
            self.segment(pair, "S")
            while pair.ack is None:
                self.receive()
        for at in range(0, len(data), 1100):
            self.segment(pair, "PA", data[at:][:1100])

    def receive(self):
        data = self.last_received = self.raw.recv(65536)
        esp = ESP(data if self.v6 else data[20:])
        pair = next((pair for pair in self.pairs if pair.spi == esp.spi), None)
        if pair is None:  # for another phone on this address
            return
        assert esp.seq not in pair.sequences
        pair.sequences.add(esp.seq)
        packet = self.ip(self.router, self.address) / esp
        inner = pair.inward.decrypt(packet.__class__(bytes(packet)))
        inner = inner.payload
        assert (inner.dport, inner.sport) == pair.ports
        payload = bytes(inner)[8 if isinstance(inner, UDP) else 4 * inner.dataofs :]
        if isinstance(inner, UDP):
            return self.inbox.append((pair, Message(payload)))
        assert not inner.flags.R
        if inner.flags.S:
            pair.ack = inner.seq + 1
            self.segment(pair, "A" if inner.flags.A else "SA")
        elif payload and inner.seq == pair.ack:
            pair.ack, pair.stream = (pair.ack + len(payload)) % 2**32, pair.stream + payload
            self.segment(pair, "A")
        while (end := pair.stream.find(b"\r\n\r\n") + 4) > 3:
            end += int(Message(pair.stream).header("Content-Length"))
            if len(pair.stream) < end:
                break
            self.inbox.append((pair, Message(pair.stream[:end])))
            pair.stream = pair.stream[end:]

    def expect(self, start):
        """Skips all else. `answer_on` is then the pair that it came on."""
        while True:
            while not self.inbox:
                self.receive()
            self.answer_on, message = self.inbox.pop(0)
            if message.start.startswith(start):
                return message

    def request(self, uri, *headers, **options):
        via = f"{'TCP' if self.tcp else 'UDP'} {self.host}:{self.port}"
        return request(uri, *headers, *self.verify, "Require: sec-agree", via=via, **options)

    def register(self, core):
        """Also authenticates again. Returns both REGISTERs as the core saw them, and the 401."""
        alg, ealg = self.suite.split("/")
        port, spi = 20000 + next(serial), 0xF0000000 + 2 * next(serial)
        self.ck, self.ik = (hmac.digest(name, str(spi).encode(), "md5") for name in (b"ck", b"ik"))
        contact = f"Contact: <sip:{self.user}@{self.host}:{self.port}{';sos' * self.sos}>"
        offer = f"ipsec-3gpp;alg={alg};ealg={ealg};spi-c={spi};spi-s={spi + 1};port-c={port};port-s={self.port}"

        def registration(response):
            identity = f'Authorization: Digest username="{self.user}", response="{response}"'
            to = f"<sip:{self.user}@example.net>"
            return self.request(
                "sip:example.net", contact, identity, f"Security-Client: {offer}", method="REGISTER", to=to
            )

        way = self if self.client else self.plain
        way.send(registration("") if self.client else registration("").replace(b";branch", b";rport;branch"))
        first = core.expect("REGISTER")
        core.send(
            first.answer(
                "401 Unauthorized", f'WWW-Authenticate: Digest nonce="n",ck="{self.ck.hex()}",ik="{self.ik.hex()}"'
            )
        )
        challenge = way.expect("SIP/2.0 401")
        self.verify = ["Security-Verify: " + challenge.header("Security-Server")]
        theirs = {name: int(value) for name, value in re.findall(r"(\w+-[cs])=(\d+)", self.verify[0])}
        keys = key_material(self.suite, self.ck, self.ik)
        self.client = Pair((port, theirs["port-s"]), (spi, theirs["spi-s"]), self.suite, keys)
        self.server = Pair((self.port, theirs["port-c"]), (spi + 1, theirs["spi-c"]), self.suite, keys)
        self.pairs += [self.client, self.server]

        self.send(registration("answer"))
        second = core.expect("REGISTER")
        core.send(second.answer("200 OK", contact + ";expires=600"))
        self.expect("SIP/2.0 200")
        return first, challenge, second
