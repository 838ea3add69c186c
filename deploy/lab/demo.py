"""The scenario of deploy/demo. Each line that it prints is first checked against SIPp's own traces."""

import os
import signal
import sys

from . import demo_location, playground
from .demo_calls import dial, expect, reached
from .network import LabError, Network
from .node import Node, example_routing
from .sipp import Sipp, start_ecscf

FIRST, SECOND = "10.60.0.11", "10.60.0.12"


def show_answered(network: Network, number: str, ecscfs: dict[str, Sipp], address: str, service: str) -> None:
    call = dial(network, number)
    expect(reached(call, ecscfs[address]).text.split()[1] == service, f"{address} to get a call to {service}")
    print(f"   {number} -> {service} at E-CSCF {address}: 200 OK after {call.milliseconds:.0f} ms")


def tell(network: Network) -> Node:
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
    return node


def tell_both_acts() -> None:
    totals = dict.fromkeys(("requests", "answered", "redirected"), 0)
    for act in (tell, demo_location.tell):
        with Network() as network:
            counts = act(network).ask("counters")
        totals = {kind: sum_so_far + counts[f"emergency_{kind}"] for kind, sum_so_far in totals.items()}
    total, answered, redirected = totals.values()
    expect((total, answered, redirected) == (9, 8, 1), "the router's counters to agree with the phones")
    lost = total - answered - redirected
    print(f"\n{total} emergency calls: {answered} answered, {redirected} redirected, {lost} lost.")


def main() -> int:
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, signal.default_int_handler)
    keeps = sys.argv[1:] == ["--keep"]
    try:
        playground.run() if keeps else tell_both_acts()
    except LabError as error:
        print(f"The demo failed: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\nInterrupted; all is cleaned up.", file=sys.stderr)
        return 0 if keeps else 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
