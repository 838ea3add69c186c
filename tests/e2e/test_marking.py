"""The DSCP of what the router sends, as tshark reads it. tests/e2e/test_packets.py has the VLAN priority."""

import ssl

from esp_phone import EspPhone
from peers import Capture

from lab.network import wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request


def test_emergency_and_ordinary_messages_have_their_own_dscp_on_every_transport(network, certificates):
    own = certificates("router", "IP:10.45.0.1")
    node = Node(network, dscp={"ordinary": 24}, tls={"certificate": f"{own}.crt", "private_key": f"{own}.key"})
    node.config["listen"][0]["transports"] = ["udp", "tcp", "tls"]
    core, captures = Peer.connect(network.core, "10.60.0.20"), [Capture(network.phones), Capture(network.core)]
    node.start(example_routing("sip:10.60.0.20;transport=udp", probe_interval_ms=600000, answer_timeout_ms=5000))

    secure = Peer.connect(network.phones, "10.45.0.9", tcp=True, router_port=5061).socket
    phones = {
        "ip.dst == 10.45.0.7 && udp": Peer.connect(network.phones, "10.45.0.7"),
        "ipv6 && tcp.len > 0": Peer.connect(network.phones, "fd45::7", tcp=True),
        "tls.app_data && tcp.len < 500 && tcp.len > 200": Peer(ssl._create_unverified_context().wrap_socket(secure)),
        "ip.dst == 10.45.0.10 && esp && ip.len > 200": EspPhone(network, "10.45.0.10", "null/aes-gcm"),
        "ip.dst == 10.45.0.11 && esp && ip.len > 200": EspPhone(network, "10.45.0.11", "null/aes-gcm", tcp=True),
    }
    for phone in phones.values():
        if isinstance(phone, EspPhone):
            phone.register(core)
        for uri in ("tel:555", "tel:112"):
            phone.send((phone.request if isinstance(phone, EspPhone) else request)(uri, method="MESSAGE"))
            core.send(core.expect("MESSAGE tel:555" if uri == "tel:555" else "MESSAGE urn").answer("202 Accepted"))
            phone.expect("SIP/2.0 202")

    access, far = captures
    last = list(phones)[-1]
    wait_for("the capture to have it all", lambda: "40" in access.fields(last, "ip.dsfield.dscp"))
    for condition in phones:
        marks = access.fields(condition, "ipv6.tclass.dscp" if "ipv6" in condition else "ip.dsfield.dscp")
        assert marks[-2:] == ["24", "40"], condition
    assert set(far.fields('sip.r-uri == "tel:555"', "ip.dsfield.dscp")) == {"24"}
    assert set(far.fields('sip.r-uri == "urn:service:sos"', "ip.dsfield.dscp")) == {"40"}
    assert node.counter("datagrams_through_kernel") > 0
