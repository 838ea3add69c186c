"""The E-CSCF role through the real binaries. sosctl test-call stands where a P-CSCF would."""

import json
import signal
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from xml.etree import ElementTree

from lab.network import ROOT, wait_for
from lab.node import BUILD, Node, ecscf_routing
from lab.peer import Peer
from lab.sipp import start_ecscf

EXAMPLE = ROOT / "deploy/examples/routing-ecscf.json"
DIAL = [BUILD / "sosctl", "--json", "test-call", "10.45.0.1", "--dial", "112", "--real-emergency-call"]


def record_of(node, call_id):
    def stored():
        done = node.sosctl("--json", "call", "show", call_id)
        return done.returncode == 0 and json.loads(done.stdout)["calls"][0]

    return wait_for("the call's record", stored)


def answered_by(node, *where):
    result = json.loads(node.network.phones.run(*DIAL, *where))
    return record_of(node, result["call_id"])["attempts"][-1]["address"].removesuffix(":5060")


def offline(*words):
    return json.loads(subprocess.run([BUILD / "sosctl", "--json", *words], capture_output=True, check=True).stdout)


def test_explain_takes_a_position_or_a_cell():
    assert offline("check", EXAMPLE)["warnings"] == []
    for where, area, pool in (
        (["--position", "53.55,9.99", "--cell", "262-01-0B20"], "north", "psap-north"),
        (["--position", "53.55 9.99"], "north", "psap-north"),
        (["--cell", "262-01-0A10-0B2C3FF"], "south", "bgcf"),
        ([], None, "psap-default"),
    ):
        result = offline("explain", "--routing", EXAMPLE, "112", *where)
        assert (result["verdict"], result.get("area"), result["pool"]) == ("emergency", area, pool)
    assert offline("explain", "--routing", EXAMPLE, "0301234567")["status"] == 403


def test_imported_areas_route_calls(network):
    for address in ("10.60.0.11", "10.60.0.12"):
        start_ecscf(network, address)
    node = Node(network, workers=2).start(ecscf_routing())
    places = (["--position", "51.5,7.5"], ["--cell", "262-01-77-1"])
    assert [answered_by(node, *place) for place in places] == ["10.60.0.12"] * 2

    geometry = {"type": "Polygon", "coordinates": [[[7, 51], [8, 51], [8, 52], [7, 52], [7, 51]]]}
    feature = {"type": "Feature", "properties": {"name": "north"}, "geometry": geometry}
    (network.folder / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    (network.folder / "cells.csv").write_text("MCC;MNC;TAC\r\n262;1;119\r\n", encoding="utf-16")
    assert node.ask("area", "import", network.folder / "map.geojson", "--force")["changed"]
    for changed in (True, False):
        assert node.ask("area", "import", "north", network.folder / "cells.csv", "--decimal")["changed"] == changed
    assert [answered_by(node, *place) for place in places] == ["10.60.0.11"] * 2
    assert node.ask("area", "show")["areas"][0]["cells"] == 2


def test_kamailio_as_the_lrf_names_the_psap(network):
    north, _ = (start_ecscf(network, address) for address in ("10.60.0.11", "10.60.0.12"))
    config = Path(__file__).parent / "lrf.cfg"
    lrf = network.core.start("lrf", "kamailio", "-DD", "-E", "-f", config, "-Y", network.folder)
    network.core.wait_for_listener("10.60.0.20")
    routing = ecscf_routing()
    routing["pools"]["lrf"] = {"kind": "lrf", "members": [{"uri": "sip:10.60.0.20"}]}
    routing["routes"] = [{"service": "urn:service:sos", "pool": "lrf", "fallback_pool": "psap-default"}]
    node = Node(network).start(routing)

    assert answered_by(node, "--cell", "262-01-0A10-1") == "10.60.0.11"
    invite = next(m for m in north.messages() if m.text.startswith("INVITE"))
    assert invite.header("P-Asserted-Identity") == "<tel:+1555>"
    assert answered_by(node, "--cell", "262-01-0FFF-1") == "10.60.0.12"
    lrf.stop()
    assert answered_by(node, "--cell", "262-01-0A10-1") == "10.60.0.12"


class Lost(BaseHTTPRequestHandler):
    """The latitude chooses the kind of answer."""

    MAPPING = (
        '<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1"><mapping expires="{}" source="a" sourceId="1">'
        "<uri>xmpp:north@example.net</uri><uri>sip:north@10.60.0.11</uri></mapping>{}</findServiceResponse>"
    )
    ANSWERS = {
        "1": MAPPING.format("2099-01-01T00:00:00Z", ""),
        "2": '<redirect xmlns="urn:ietf:params:xml:ns:lost1" target="other.example.net" source="a"/>',
        "3": MAPPING.format("NO-CACHE", '<warnings source="a"><defaultMappingReturned/></warnings>'),
        "4": '<errors xmlns="urn:ietf:params:xml:ns:lost1" source="a"><notFound/></errors>',
        "5": '<redirect xmlns="urn:ietf:params:xml:ns:lost1" target="unknown.example.net" source="a"/>',
    }

    def do_POST(self):
        request = ElementTree.fromstring(self.rfile.read(int(self.headers["Content-Length"])))
        latitude = request.findtext(".//{http://www.opengis.net/gml}pos").split()[0]
        self.server.asked.append((self.path, latitude, request.findtext("{urn:ietf:params:xml:ns:lost1}service")))
        if latitude not in self.ANSWERS:
            return self.rfile.read()  # silent until the router hangs up
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.ANSWERS["1" if self.path == "/other" else latitude].encode())


def test_each_kind_of_lost_answer(network):
    for address in ("10.60.0.11", "10.60.0.12"):
        start_ecscf(network, address)
    with network.core.entered():
        server = ThreadingHTTPServer(("10.60.0.20", 8080), Lost, bind_and_activate=False)
    server.socket.bind(server.server_address)
    server.server_activate()
    server.asked = []
    threading.Thread(target=server.serve_forever, daemon=True).start()
    routing = ecscf_routing()
    routing["lost"] = {
        "servers": {f"{name}.example.net": f"http://10.60.0.20:8080/{name}" for name in ("lost", "other")}
    }
    routing["routes"] = [{"service": "urn:service:sos", "lost": "lost.example.net", "fallback_pool": "psap-default"}]
    node = Node(network).start(routing)
    try:
        psaps = [answered_by(node, "--position", f"{latitude},9")[-2:] for latitude in "11233456"]
    finally:
        server.shutdown()
        server.server_close()

    assert psaps == ["11"] * 5 + ["12"] * 3
    assert [path + latitude for path, latitude, _ in server.asked] == (
        "/lost1 /lost2 /other2 /lost3 /lost3 /lost4 /lost5 /lost6".split()
    )
    assert {service for *_, service in server.asked} == {"urn:service:sos"}
    wait_for("the silence to be counted", lambda: node.counter("lost_errors") == 3)
    counters = node.ask("counters")
    assert [counters[name] for name in ("lost_cache_hits", "lost_redirects", "lost_warnings")] == [1, 2, 2]


def test_a_call_is_located_and_released_across_a_crash(network):
    psap = Peer.connect(network.core, "10.60.0.11")
    node = Node(network, workers=2).start(ecscf_routing())
    phone = network.phones.start("phone", *DIAL, "--position", "53.55,9.99", "--hold", "30s")
    invite = psap.expect("INVITE")
    call_id = invite.header("Call-ID")
    assert "not been answered" in node.sosctl("call", "release", call_id).stderr
    psap.send(invite.answer("200 OK", "Contact: <sip:desk@10.60.0.11>"))
    psap.expect("ACK")

    for count in (2, 3):
        node.ask("call", "locate", call_id)
        wait_for("the new location", lambda: len(record_of(node, call_id)["locations"]) == count)
        node.dataplane.stop(signal.SIGKILL)
        node.start_dataplane()
    locations = record_of(node, call_id)["locations"]
    assert [(each["source"], each["area"]) for each in locations] == [("pidf-lo", "north")] + [("publish", "north")] * 2
    assert "53.55,9.99 from publish" in node.sosctl("call", "show", call_id).stdout

    node.ask("call", "release", call_id)
    assert psap.expect("BYE").start == "BYE sip:desk@10.60.0.11 SIP/2.0"
    assert phone.child.wait(10) == 0 and json.loads(phone.output())["location_requests"] == 2
