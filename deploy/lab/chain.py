"""A P-CSCF with two more sosrouters behind it, as its E-CSCFs."""

from .network import Network
from .node import Json, Node, example_routing

GATEWAY = "10.60.0.53"


def add_ecscf(network: Network, number: int) -> Node:
    """On a host of its own at 10.61.NUMBER.2, to which the core's host routes."""
    host = network.add_host(f"ecscf{number}")
    host.ip(f"link add eth1 type veth peer name to{number} netns {network.core.name}")
    network.core.ip(f"link set to{number} up", f"address add 10.61.{number}.1/24 dev to{number}")
    network.core.run("ethtool", "-K", f"to{number}", "tx", "off")

    address = f"10.61.{number}.2"
    routes = [{"to": "0.0.0.0/0", "via": f"10.61.{number}.1"}]
    port = {"name": "sos0", "device": "af_packet:eth1", "addresses": [f"{address}/24"], "routes": routes}
    return Node(network, host=host, name=host.role, ports=[port], listen=[{"side": "core", "address": address}])


def build_chain(network: Network) -> tuple[Node, list[Node]]:
    """Returns the P-CSCF, and its two E-CSCFs in the order in which it tries them. None is started yet."""
    network.core.run("sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
    network.core.ip("route add 10.45.0.0/16 via 10.60.0.1")
    pcscf = Node(network)
    pcscf.config["ports"][1]["routes"] = [{"to": "10.61.0.0/16", "via": GATEWAY}]
    return pcscf, [add_ecscf(network, number) for number in (1, 2)]


def pcscf_routing() -> Json:
    return example_routing("sip:10.61.1.2", "sip:10.61.2.2")


def body_at(position: str) -> str:
    """A multipart body with a PIDF-LO for "LATITUDE LONGITUDE"."""
    return (
        "--part\r\nContent-Type: application/pidf+xml\r\nContent-ID: <here@phone>\r\n\r\n"
        '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" '
        'xmlns:gml="http://www.opengis.net/gml" entity="pres:caller@phone"><tuple id="1"><status><gp:geopriv>'
        f"<gp:location-info><gml:Point><gml:pos>{position}</gml:pos></gml:Point></gp:location-info>"
        "</gp:geopriv></status></tuple></presence>\r\n--part--\r\n"
    )
