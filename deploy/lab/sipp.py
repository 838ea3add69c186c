"""SIPp as the phones and as the E-CSCFs."""

import csv
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from .network import Argument, Network, Process, serial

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

    def messages(self) -> list[Traced]:
        trace = self.files.with_suffix(".messages").read_text(errors="replace")
        return [Traced(datetime.fromisoformat(at), way == "received", text)
                for at, way, text in TRACE_ENTRY.findall(trace)]

    def finish(self, timeout: float = 120) -> tuple[int, int]:
        """Waits for a phone's last call. Returns how many succeeded and how many failed."""
        self.process.child.wait(timeout)
        with self.files.with_suffix(".csv").open() as statistics:
            last = list(csv.DictReader(statistics, delimiter=";"))[-1]
        return int(last["SuccessfulCall(C)"]), int(last["FailedCall(C)"])


def _arguments(scenario: str, address: str, transport: str, files: Path, trace: bool) -> list[Argument]:
    tracing: list[Argument] = ["-trace_msg", "-message_file", files.with_suffix(".messages")] if trace else []
    return ["sipp", "-sf", SCENARIOS / f"{scenario}.xml", "-i", address, "-p", 5060, "-t", TRANSPORTS[transport],
            "-nostdin", "-buff_size", 4 << 20, "-max_socket", 100, "-timeout", "600s",
            "-trace_stat", "-stf", files.with_suffix(".csv"), *tracing]


def start_ecscf(network: Network, address: str, transport: str = "udp", trace: bool = True) -> Sipp:
    """Answers every call, and every OPTIONS probe."""
    files = network.folder / f"ecscf-{next(serial)}"
    process = network.core.start("ecscf", *_arguments("ecscf", address, transport, files, trace), "-aa")
    network.core.wait_for_listener(address)
    return Sipp(process, files)


def start_phone(network: Network, number: str, address: str = "10.45.0.7", *, router: str = "",
                transport: str = "udp", calls: int = 1, rate: int = 1000, body: str = "") -> Sipp:
    """Dials `number`. A call succeeds if it is answered and hung up; any failure response is acknowledged."""
    files = network.folder / f"phone-{next(serial)}"
    sdp = f"v=0\r\no=- 1 1 IN IP4 {address}\r\ns=-\r\nc=IN IP4 {address}\r\nt=0 0\r\nm=audio 50010 RTP/AVP 0\r\n"
    content_type = "multipart/mixed;boundary=part" if body else "application/sdp"
    process = network.phones.start(
        "phone", *_arguments("phone", address, transport, files, calls == 1), "-s", number, "-m", calls, "-r", rate,
        "-recv_timeout", 15000, "-key", "content_type", content_type, "-key", "body", (body or sdp).removesuffix("\r\n"),
        router or ("[fd45::1]:5060" if ":" in address else "10.45.0.1:5060"))
    return Sipp(process, files)
