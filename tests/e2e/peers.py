"""baresip, tshark and the bodies that the tests send."""

import json
import signal
import socket
import subprocess

from lab.network import serial
from lab.peer import open_socket

DOMAIN = "ims.mnc001.mcc262.3gppnetwork.org"


def body_with_location(size):
    """SDP and a PIDF-LO, `size` bytes in all."""
    text = (
        "--part\r\nContent-Type: application/sdp\r\n\r\nv=0\r\no=- 1 1 IN IP4 10.45.0.7\r\ns=-\r\nc=IN IP4 "
        "10.45.0.7\r\n"
        "t=0 0\r\nm=audio 50010 RTP/AVP 0\r\n\r\n--part\r\nContent-Type: application/pidf+xml\r\n\r\n"
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:phone@example.net"><tuple id="1"><status>'
        '<geopriv xmlns="urn:ietf:params:xml:ns:pidf:geopriv10"><location-info><Point '
        'xmlns="http://www.opengis.net/gml">'
        "<pos>53.55 9.99</pos></Point></location-info></geopriv></status><note>NOTE</note></tuple></presence>\r\n"
        "--part--\r\n"
    )
    return text.replace("NOTE", "".join(f"{n:07}," for n in range(size))[: size - len(text) + 4])


class Baresip:
    """A real softphone, which answers every call. It is driven through its control port."""

    def __init__(self, network, user, address, transport="udp", register=False):
        folder = network.folder / f"baresip-{next(serial)}"
        folder.mkdir()
        control_port = 4000 + next(serial)
        host, router = (f"[{address}]", "[fd45::1]") if ":" in address else (address, "10.45.0.1")
        modules = "".join(f"module {name}.so\n" for name in ("g711", "aubridge", "uuid"))
        applications = "".join(f"module_app {name}.so\n" for name in ("account", "menu", "ctrl_tcp"))
        (folder / "config").write_text(
            f"sip_listen {host}:{5100 + 2 * next(serial)}\nnet_interface {address}\naudio_player aubridge,a\n"
            "audio_source aubridge,a\naudio_alert aubridge,b\nmodule_path /usr/lib/baresip/modules\n"
            f"{modules}{applications}"
            f"ctrl_tcp_listen 127.0.0.1:{control_port}\n"
        )
        port = 5061 if transport == "tls" else 5060
        (folder / "accounts").write_text(
            f'<sip:{user}@{DOMAIN};transport={transport}>;outbound="sip:{router}:{port};transport={transport}";'
            f"regint={600 if register else 0};answermode=auto\n"
        )
        self.process = network.phones.start(
            f"baresip-{user}", "stdbuf", "-oL", "baresip", "-f", folder, "-6" if ":" in address else "-4"
        )
        network.phones.wait_for_listener("127.0.0.1", control_port)
        self.control = open_socket(network.phones, "127.0.0.1", 0, socket.SOCK_STREAM)
        self.control.connect(("127.0.0.1", control_port))
        self.events = self.control.makefile("rb")

    def do(self, command, parameters=""):
        text = json.dumps({"command": command, "params": parameters})
        self.control.sendall(f"{len(text)}:{text},".encode())

    def expect(self, kind):
        while True:
            length = b""
            while (digit := self.events.read(1)) not in (b":", b""):
                length += digit
            event = json.loads(self.events.read(int(length) + 1)[:-1])
            if event.get("type") == kind:
                return event
            assert event.get("type") != "CALL_CLOSED", event

    def call(self, user):
        self.do("dial", f"sip:{user}@{DOMAIN}")
        self.expect("CALL_ESTABLISHED")

    def hang_up(self):
        self.do("hangup")
        self.expect("CALL_CLOSED")


class Capture:
    """What the router sends to one host, as tshark sees it."""

    ROUTER = "(ip.src == 10.45.0.1 || ip.src == 10.60.0.1 || ipv6.src == fd45::1 || ipv6.src == fd60::1)"

    def __init__(self, host):
        self.file = host.network.folder / f"capture-{next(serial)}.pcapng"
        self.process = host.start("dumpcap", "dumpcap", "-q", "-i", "eth0", "-w", self.file)
        self.process.wait_for_output("File:")

    def stop(self):
        self.process.stop(signal.SIGINT)

    def fields(self, condition, field="frame.number"):
        checks = [word for layer in ("ip", "udp", "tcp") for word in ("-o", f"{layer}.check_checksum:TRUE")]
        return subprocess.run(
            [
                "tshark",
                "-n",
                "-r",
                self.file,
                *checks,
                "-Y",
                f"{self.ROUTER} && ({condition})",
                "-T",
                "fields",
                "-e",
                field,
            ],
            capture_output=True,
            text=True,
        ).stdout.splitlines()

    def faults(self):
        return self.fields(
            "_ws.malformed || _ws.expert.severity == error || (sip && _ws.expert.severity == warning) || "
            "ip.checksum.status == 0 || udp.checksum.status in {0, 3, 4} || tcp.checksum.status == 0",
            "_ws.expert.message",
        )
