"""The demo's second part: a P-CSCF, two E-CSCFs behind it, and callers in two places."""

from .chain import body_at, build_chain, pcscf_routing
from .demo_calls import dial, expect, reached
from .network import Network
from .node import Json, Node, ecscf_routing
from .sipp import Sipp, start_ecscf

PSAPS = {"north": "10.60.0.11", "south": "10.60.0.12"}
CALLERS = [("Hamburg", "53.55 9.99", "north"), ("Munich", "48.14 11.58", "south")]


def routing_for_two_areas() -> Json:
    routing = ecscf_routing()
    south = [[9.0, 47.3], [13.8, 47.3], [13.8, 50.5], [9.0, 50.5], [9.0, 47.3]]
    routing["areas"]["south"]["geometry"] = {"type": "Polygon", "coordinates": [south]}
    routing["pools"] = {area: {"kind": "psap", "members": [{"uri": f"sip:{at}"}]} for area, at in PSAPS.items()}
    routing["routes"] = [{"service": "urn:service:sos", "area": area, "pool": area} for area in PSAPS]
    routing["routes"].append({"service": "urn:service:sos", "pool": "north"})
    return routing


def call_from_both_places(network: Network, psaps: dict[str, Sipp], ecscf: int) -> None:
    for town, position, area in CALLERS:
        call = dial(network, "112", body_at(position))
        expect(f" 10.61.{ecscf}.2:" in reached(call, psaps[area]).header("Via"), f"the call to pass E-CSCF {ecscf}")
        print(f"   112 in {town} -> E-CSCF {ecscf} -> PSAP {area}: 200 OK after {call.milliseconds:.0f} ms")


def start_chain(network: Network) -> tuple[Node, list[Node]]:
    """Returns a P-CSCF, and its two E-CSCFs in the order in which it tries them."""
    pcscf, ecscfs = build_chain(network)
    for ecscf in ecscfs:
        ecscf.start(routing_for_two_areas())
    routing = pcscf_routing()
    del routing["ordinary_pool"], routing["pools"]["core"]
    return pcscf.start(routing), ecscfs


def tell(network: Network) -> Node:
    """Returns the P-CSCF."""
    psaps = {area: start_ecscf(network, address) for area, address in PSAPS.items()}
    pcscf, (first, _) = start_chain(network)
    print("\nphone (SIPp) --- sosrouter as P-CSCF --- two sosrouters as E-CSCFs --- two PSAPs (SIPp)\n")

    print("5. Two callers send their positions, and each reaches the PSAP of that area.")
    call_from_both_places(network, psaps, 1)
    print("6. The first E-CSCF is killed.")
    first.dataplane.stop()
    call_from_both_places(network, psaps, 2)
    return pcscf
