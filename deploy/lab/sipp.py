"""SIPp as the phones and as the E-CSCFs."""

import csv
import re
import socket
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from .network import Argument, Host, Network, Process, serial
from .peer import open_socket

SCENARIOS = Path(__file__).parent / "scenarios"
TRANSPORTS = {"udp": "u1", "tcp": "t1"}
TRACE_ENTRY = re.compile(r"^-{20,} (\S+ \S+)\n\w+ message (sent|received)[^\n]*\n\n(.*?)(?=^-{20,}|\Z)", re.M | re.S)


@dataclass
class Traced:
    at: datetime
    received: bool
    text: str

    def header(self, name: str) -> str:
        found = re.search(rf"^{name}: *(.*)$", self.text, re.M)
        return found[1] if found else ""


@dataclass
class Sipp:
    process: Process
    files: Path
    host: Host
    control_port: int

    def messages(self) -> list[Traced]:
        trace = self.files.with_suffix(".messages").read_text(errors="replace")
        return [
            Traced(datetime.fromisoformat(at), way == "received", text) for at, way, text in TRACE_ENTRY.findall(trace)
        ]

    def _statistics(self) -> list[dict[str, str]]:
        with self.files.with_suffix(".csv").open() as table:
            return list(csv.DictReader(table, delimiter=";"))

    def toggle_pause(self) -> None:
        """A paused phone starts no calls, and goes on with those that it has."""
        with open_socket(self.host, "127.0.0.1", 0, socket.SOCK_DGRAM) as keyboard:
            keyboard.sendto(b"p", ("127.0.0.1", self.control_port))

    def is_idle(self) -> bool:
        """True if it had no call during the whole of its last reporting period."""
        last = self._statistics()[-1]
        return last["CurrentCall"] == "0" and last["OutgoingCall(P)"] == "0"

    def finish(self, timeout: float = 120) -> tuple[int, int]:
        """Waits for a phone's last call. Returns how many succeeded and how many failed."""
        self.process.child.wait(timeout)
        last = self._statistics()[-1]
        return int(last["SuccessfulCall(C)"]), int(last["FailedCall(C)"])


def _start(host: Host, scenario: str, address: str, transport: str, trace: bool, *more: Argument) -> Sipp:
    number = next(serial)
    files = host.network.folder / f"{scenario}-{number}"
    control_port = 20000 + number % 10000
    tracing: list[Argument] = ["-trace_msg", "-message_file", files.with_suffix(".messages")] if trace else []
    process = host.start(
        scenario,
        "sipp",
        "-sf",
        SCENARIOS / f"{scenario}.xml",
        "-i",
        address,
        "-p",
        5060,
        "-t",
        TRANSPORTS[transport],
        "-nostdin",
        "-ci",
        "127.0.0.1",
        "-cp",
        control_port,
        "-buff_size",
        4 << 20,
        "-max_socket",
        100,
        "-timeout",
        "1800s",
        "-trace_err",
        "-error_file",
        files.with_suffix(".errors"),
        "-trace_stat",
        "-fd",
        "200ms",
        "-stf",
        files.with_suffix(".csv"),
        *tracing,
        *more,
    )
    return Sipp(process, files, host, control_port)


def start_ecscf(
    network: Network, address: str, transport: str = "udp", trace: bool = True, lasts: bool = False
) -> Sipp:
    """Answers every call, and every OPTIONS probe. It ends after half an hour, unless it `lasts`."""
    # SIPp would abort a call over a repeated INVITE that crosses its 200, as happens on a busy machine.
    lenient = ["-default_behaviors", "all,-abortunexp"]
    lasting = ["-timeout", "0", "-fd", "1h"] if lasts else []
    ecscf = _start(network.core, "ecscf", address, transport, trace, "-aa", *lenient, *lasting)
    network.core.wait_for_listener(address)
    return ecscf


def start_phone(
    network: Network,
    number: str,
    address: str = "10.45.0.7",
    *,
    router: str = "",
    transport: str = "udp",
    calls: int = 1,
    rate: int = 1000,
    hold_ms: int = 0,
    body: str = "",
) -> Sipp:
    """Dials `number`. A call succeeds if it is answered and hung up; a 380 or 403 is acknowledged."""
    sdp = "v=0\r\no=- 1 1 IN IP4 10.45.0.7\r\ns=-\r\nc=IN IP4 10.45.0.7\r\nt=0 0\r\nm=audio 50010 RTP/AVP 0\r\n"
    return _start(
        network.phones,
        "phone",
        address,
        transport,
        calls == 1,
        "-s",
        number,
        "-m",
        calls,
        "-r",
        rate,
        "-d",
        hold_ms,
        "-recv_timeout",
        15000,
        "-key",
        "body",
        (body or sdp).removesuffix("\r\n"),
        "-key",
        "content_type",
        "multipart/mixed;boundary=part" if body else "application/sdp",
        "-key",
        "geolocation",
        "<cid:here@phone>" if body else "<https://lis.invalid/phone>",
        router or ("[fd45::1]:5060" if ":" in address else "10.45.0.1:5060"),
    )
