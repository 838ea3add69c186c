"""The story that deploy/demo tells. Each line that it prints is first checked against SIPp's own traces."""

import os
import signal
import sys
from dataclasses import dataclass

from .network import LabError, Network
from .node import Node, example_routing
from .sipp import Sipp, Traced, start_ecscf, start_phone

FIRST, SECOND = "10.60.0.11", "10.60.0.12"


@dataclass
class Call:
    final: Traced
    status: int
    milliseconds: float
    completed: bool


def expect(holds: bool, what: str) -> None:
    if not holds:
        raise LabError(f"expected {what}")


def dial(network: Network, number: str) -> Call:
    phone = start_phone(network, number)
    completed = phone.finish() == (1, 0)
    messages = phone.messages()
    finals = [m for m in messages if m.received and not m.text.startswith("SIP/2.0 1")]
    expect(bool(finals), f"a final response to the call to {number}")
    delay = (finals[0].at - messages[0].at).total_seconds() * 1000
    return Call(finals[0], int(finals[0].text.split()[1]), delay, completed)


def show_answered(network: Network, number: str, ecscfs: dict[str, Sipp], address: str, service: str) -> None:
    call = dial(network, number)
    expect(call.status == 200 and call.completed, f"the call to {number} to be answered and hung up")
    invites = [
        m
        for m in ecscfs[address].messages()
        if m.text.startswith("INVITE ") and m.header("Call-ID") == call.final.header("Call-ID")
    ]
    expect(bool(invites) and invites[0].text.split()[1] == service, f"{address} to get a call to {service}")
    print(f"   {number} -> {service} at E-CSCF {address}: 200 OK after {call.milliseconds:.0f} ms")


def tell(network: Network) -> None:
    ecscfs = {address: start_ecscf(network, address) for address in (FIRST, SECOND)}
    routing = example_routing(f"sip:{FIRST}", f"sip:{SECOND}")
    del routing["ordinary_pool"], routing["pools"]["core"]
    node = Node(network).start(routing)
    print("\nphone (SIPp) --- sosrouter (DPDK on AF_PACKET) --- two E-CSCFs (SIPp)\n")

    print("1. A phone dials 112.")
    show_answered(network, "112", ecscfs, FIRST, "urn:service:sos")

    print("2. The first E-CSCF hangs. One call waits for its timeout; once it is marked down, none does.")
    os.kill(ecscfs[FIRST].process.child.pid, signal.SIGSTOP)
    show_answered(network, "112", ecscfs, SECOND, "urn:service:sos")
    node.wait_for_member(f"sip:{FIRST}", state="down")
    show_answered(network, "112", ecscfs, SECOND, "urn:service:sos")

    print("3. A number is added live: sosctl list add local 118 --service urn:service:sos.fire")
    expect(dial(network, "118").status == 403, "118 to be refused while it is on no list")
    print("   before: 118 -> 403 Forbidden")
    node.ask("list", "add", "local", "118", "--service", "urn:service:sos.fire")
    show_answered(network, "118", ecscfs, SECOND, "urn:service:sos.fire")

    print("4. Both E-CSCFs are killed. The phone is told at once to try another way.")
    for ecscf in ecscfs.values():
        ecscf.process.stop()
    call = dial(network, "112")
    expect(call.status == 380 and "<type>emergency</type>" in call.final.text, "a 380 that says it is an emergency")
    print(f"   112 -> 380 Alternative Service after {call.milliseconds:.0f} ms")

    counts = node.ask("counters")
    total, answered, redirected = (counts[f"emergency_{kind}"] for kind in ("requests", "answered", "redirected"))
    expect((total, answered, redirected) == (5, 4, 1), "the router's counters to agree with the phone")
    print(
        f"\n{total} emergency calls: {answered} answered, {redirected} redirected, {total - answered - redirected} "
        "lost."
    )


def main() -> int:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    try:
        with Network() as network:
            tell(network)
    except LabError as error:
        print(f"The demo failed: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted; all is cleaned up.", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
