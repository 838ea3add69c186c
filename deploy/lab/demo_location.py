"""The demo's second part: a P-CSCF, two E-CSCFs behind it, and callers in two places."""

from .demo_calls import dial, expect, reached
from .network import Network
from .node import Node, ecscf_routing, example_routing
from .sipp import Sipp, start_ecscf

PSAPS = {"north": "10.60.0.11", "south": "10.60.0.12"}
CALLERS = [("Hamburg", "53.55 9.99", "north"), ("Munich", "48.14 11.58", "south")]
GATEWAY = "10.60.0.53"


def start_router_as_ecscf(network: Network, number: int) -> Node:
    """On a host of its own at 10.61.NUMBER.2, to which the core's host routes."""
    host = network.add_host(f"ecscf{number}")
    host.ip(f"link add eth1 type veth peer name to{number} netns {network.core.name}")
    network.core.ip(f"link set to{number} up", f"address add 10.61.{number}.1/24 dev to{number}")
    network.core.run("ethtool", "-K", f"to{number}", "tx", "off")

    routing = ecscf_routing()
    south = [[9.0, 47.3], [13.8, 47.3], [13.8, 50.5], [9.0, 50.5], [9.0, 47.3]]
    routing["areas"]["south"]["geometry"] = {"type": "Polygon", "coordinates": [south]}
    routing["pools"] = {area: {"kind": "psap", "members": [{"uri": f"sip:{at}"}]} for area, at in PSAPS.items()}
    routing["routes"] = [{"service": "urn:service:sos", "area": area, "pool": area} for area in PSAPS]
    routing["routes"].append({"service": "urn:service:sos", "pool": "north"})

    address = f"10.61.{number}.2"
    routes = [{"to": "0.0.0.0/0", "via": f"10.61.{number}.1"}]
    port = {"name": "sos0", "device": "af_packet:eth1", "addresses": [f"{address}/24"], "routes": routes}
    return Node(network, host=host, ports=[port], listen=[{"side": "core", "address": address}]).start(routing)


def body_at(position: str) -> str:
    return (
        "--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <here@phone>\r\n\r\n"
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" '
        'xmlns:gml="http://www.opengis.net/gml" entity="pres:caller@phone"><tuple id="1"><status><gp:geopriv>'
        f"<gp:location-info><gml:Point><gml:pos>{position}</gml:pos></gml:Point></gp:location-info>"
        "</gp:geopriv></status></tuple></presence>\r\n--part--\r\n"
    )


def call_from_both_places(network: Network, psaps: dict[str, Sipp], ecscf: int) -> None:
    for town, position, area in CALLERS:
        call = dial(network, "112", body_at(position))
        expect(f" 10.61.{ecscf}.2:" in reached(call, psaps[area]).header("Via"), f"the call to pass E-CSCF {ecscf}")
        print(f"   112 in {town} -> E-CSCF {ecscf} -> PSAP {area}: 200 OK after {call.milliseconds:.0f} ms")


def start_chain(network: Network) -> tuple[Node, list[Node]]:
    """Returns a P-CSCF, and its two E-CSCFs in the order in which it tries them."""
    network.core.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    network.core.ip("route add 10.45.0.0/16 via 10.60.0.1")
    ecscfs = [start_router_as_ecscf(network, number) for number in (1, 2)]
    routing = example_routing("sip:10.61.1.2", "sip:10.61.2.2")
    del routing["ordinary_pool"], routing["pools"]["core"]
    pcscf = Node(network)
    pcscf.config["ports"][1]["routes"] = [{"to": "10.61.0.0/16", "via": GATEWAY}]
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
