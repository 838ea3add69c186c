"""Kamailio as a PCRF, and a PCF on python3-h2. The two take the same orders."""

import contextlib
import json
import re
import socket
import ssl
import threading
from pathlib import Path

import h2.config
import h2.connection
import h2.events

from lab.pcrf import RELAY, rx_settings, start_relay
from lab.peer import Peer, open_socket, request

NUMBER, IMSI, IMEI = "4915550100123", "262011234567890", "3534900698733190"
CELL = "262-01-0A10-123456F"


def avp(code, value, vendor=0):
    kind = {int: "int32", str: "string", list: "list", bytes: "hexdump"}[type(value)]
    return {"avpCode": code, "vendorId": vendor, "Flags": 64, kind: value.hex() if kind == "hexdump" else value}


class KamailioPcrf:
    def __init__(self, network, through_relay):
        peers = network.folder / "pcrf.xml"
        peers.write_text(
            '<DiameterPeer FQDN="pcrf.example.net" Realm="example.net" Vendor_Id="10415" Product_Name="pcrf" '
            'AcceptUnknownPeers="1" DropUnknownOnDisconnect="1" Tc="30" Workers="1" QueueLength="32">'
            '<Acceptor port="3868" bind="10.60.0.13"/><Auth id="16777236" vendor="10415"/>'
            '<Auth id="-1" vendor="0"/><SupportedVendor vendor="10415"/></DiameterPeer>'  # -1 is a relay's
        )
        config = Path(__file__).with_name("pcrf.cfg")
        self.process = network.core.start(
            "pcrf", "kamailio", "-DD", "-E", "-f", config, "-Y", network.folder, "-A", f'PEERS="{peers}"'
        )
        network.core.wait_for_listener("10.60.0.13", 3868)
        orders = open_socket(network.core, "10.60.0.53", 5070, socket.SOCK_DGRAM)
        orders.connect(("10.60.0.13", 5060))
        self.orders = Peer(orders)
        self.next_hop = RELAY[0] if through_relay else "pcscf.example.net"
        self.settings = rx_settings(("pcrf.example.net", "10.60.0.13"))
        if through_relay:
            start_relay(network, "pcrf.example.net", "10.60.0.13")
            self.settings = rx_settings(RELAY)
        identities = [avp(443, [avp(450, kind), avp(444, digits)]) for kind, digits in ((0, NUMBER), (1, IMSI))]
        self._order("answer", [avp(268, 2001), *identities, avp(458, [avp(459, 0), avp(460, IMEI)])])

    def _order(self, user, avps):
        subject, via, body = f"Subject: {self.next_hop}", "UDP 10.60.0.53:5070", json.dumps(avps).encode()
        self.orders.send(request(f"sip:{user}@10.60.0.13", subject, method="MESSAGE", via=via, body=body))
        self.orders.expect("SIP/2.0 200")

    def _send(self, command, *avps):
        session = re.findall(r"pcscf\.example\.net;[0-9;]+", self.process.output())[-1]
        names = [avp(263, session), avp(283, "example.net"), avp(293, "pcscf.example.net"), avp(258, 16777236)]
        self._order(command, [*names, *avps])

    def requests(self):
        return [{"265": "media", "275": "close"}[code] for code in re.findall(r"command (\d+):", self.process.output())]

    def refuse(self):
        self._order("answer", [avp(297, [avp(266, 10415), avp(298, 5063)])])

    def report_bearer_and_cell(self):
        cell = bytes.fromhex("82" "62f2100a10" "62f2100123456f")
        self._send(258, avp(513, 8, 10415), avp(513, 12, 10415), avp(22, cell, 10415))

    def abort(self):
        self._send(274, avp(500, 0, 10415))


class Pcf:
    """It answers 400 to a request that lacks what TS 29.514 requires, and notes that in `faults`."""

    SESSIONS = "/npcf-policyauthorization/v1/app-sessions"

    def __init__(self, network, address="10.60.0.13", credentials=None):
        self.network = network
        self.root = f"{'https' if credentials else 'http'}://{address}:7777"
        self.settings = {"n5": {"servers": [self.root], "notify": "10.60.0.1:7778"}}
        self.tls = None
        if credentials:
            own, routers = credentials
            self.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=network.folder / "ca.crt")
            self.tls.load_cert_chain(f"{own}.pem")
            self.tls.verify_mode = ssl.CERT_REQUIRED
            self.tls.set_alpn_protocols(["h2"])
            files = {"ca": f"{network.folder}/ca.crt", "certificate": f"{routers}.crt", "private_key": f"{routers}.key"}
            self.settings["n5"].update(files)
        self.sessions, self.seen, self.faults, self.connections = {}, [], [], []
        self.refuses = False
        self.detour = lambda method, path: None  # may give an answer in its place
        self.listener = open_socket(network.core, address, 7777, socket.SOCK_STREAM)
        self.listener.settimeout(None)
        self.listener.listen()
        threading.Thread(target=self._accept, daemon=True).start()

    def stop(self):
        for each in (self.listener, *self.connections):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self.listener.accept()[0]], daemon=True).start()

    def _serve(self, link):
        peer = h2.connection.H2Connection(h2.config.H2Configuration(client_side=False, header_encoding="ascii"))
        peer.initiate_connection()
        streams = {}
        with contextlib.suppress(OSError):
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            link = self.tls.wrap_socket(link, server_side=True) if self.tls else link
            self.connections.append(link)
            while received := link.recv(65536):
                for event in peer.receive_data(received):
                    if isinstance(event, h2.events.RequestReceived):
                        streams[event.stream_id] = [dict(event.headers), b""]
                    elif isinstance(event, h2.events.DataReceived):
                        streams[event.stream_id][1] += event.data
                        peer.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                    elif isinstance(event, h2.events.StreamEnded):
                        status, headers, body = self._answer(*streams.pop(event.stream_id))
                        peer.send_headers(event.stream_id, [(":status", str(status)), *headers])
                        peer.send_data(event.stream_id, json.dumps(body).encode() if body else b"", end_stream=True)
                link.sendall(peer.data_to_send())

    def _answer(self, headers, body):
        method, path = headers[":method"], headers[":path"]
        if method == "GET":
            return 404, [], None
        try:
            return self.detour(method, path) or self._carry_out(method, path, headers.get("content-type"), body)
        except (AssertionError, KeyError, ValueError) as fault:
            self.faults.append((repr(fault), path, body))
            return 400, [], None

    def _carry_out(self, method, path, content_type, body):
        if path.endswith("/delete"):
            assert method == "POST" and not body
            del self.sessions[path.removesuffix("/delete")]
            self.seen.append("close")
            return 204, [], None
        data = json.loads(body)["ascReqData"]
        for number, component in data["medComponents"].items():
            assert component["medCompN"] == int(number) and component["medType"] and component["fStatus"]
            for flow, sub in component["medSubComps"].items():
                assert sub is None or (sub["fNum"] == int(flow) and sub["fDescs"])
        self.seen.append("media")
        if method == "PATCH":
            assert content_type == "application/merge-patch+json" and path in self.sessions
            return 204, [], None
        assert (method, path, content_type) == ("POST", self.SESSIONS, "application/json")
        assert data["notifUri"] and data["suppFeat"] and data["ueIpv4"] and data["evSubsc"]["events"]
        assert data["servUrn"] == "urn:service:sos" and data["afReqData"] == "UE_IDENTITY"
        if self.refuses:
            return 403, [], {"cause": "REQUESTED_SERVICE_NOT_AUTHORIZED"}
        self.latest = f"{path}/{len(self.seen)}"
        self.sessions[self.latest] = data
        identity = {"gpsi": f"msisdn-{NUMBER}", "supi": f"imsi-{IMSI}", "pei": f"imeisv-{IMEI}"}
        return 201, [("location", self.root + self.latest)], {"ascRespData": {"ueIds": [identity]}}

    def _send(self, url, body):
        how = ["--cacert", self.network.folder / "ca.crt"] if self.tls else ["--http2-prior-knowledge"]
        words = ["curl", "-sS", "--noproxy", "*", "-m", "5", *how, "-w", "%{http_version} %{http_code}", "--json"]
        assert self.network.core.run(*words, json.dumps(body), url) == "2 204"

    def requests(self):
        assert not self.faults
        return self.seen

    def refuse(self):
        self.refuses = True

    def report_bearer_and_cell(self):
        network = {"mcc": "262", "mnc": "01"}
        place = {"tai": {"plmnId": network, "tac": "0A10"}, "ecgi": {"plmnId": network, "eutraCellId": "123456F"}}
        events = [{"event": "SUCCESSFUL_RESOURCES_ALLOCATION"}, {"event": "ANI_REPORT"}]
        body = {"evSubsUri": self.root + self.latest, "evNotifs": events, "ueLoc": {"eutraLocation": place}}
        self._send(self.sessions[self.latest]["evSubsc"]["notifUri"] + "/notify", body)

    def abort(self):
        body = {"termCause": "PDU_SESSION_TERMINATION", "resUri": self.root + self.latest}
        self._send(self.sessions[self.latest]["notifUri"] + "/terminate", body)
