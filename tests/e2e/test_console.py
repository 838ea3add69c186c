"""The console's API against sosctl, and its pages in Chromium."""

import contextlib
import csv
import http.client
import json
import select
import signal
import socket
import ssl
import subprocess
import time
from urllib.parse import quote

import pytest
from browser import Browser
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.support.select import Select

from lab.chain import body_at
from lab.network import ROOT, LabError, Network, wait_for
from lab.node import BUILD, Node
from lab.peer import Peer, request
from lab.playground import PSAPS, routing_without_areas
from lab.sipp import start_ecscf

SCRIPT = "<script>alert(1)</script>"
HOSTILE_ID = "a/b?<img/src=x>%41"


def call(pcscf, call_id, position, sender="<sip:+4915550100123@example.net>"):
    located = ["Geolocation: <cid:here@phone>", "Content-Type: multipart/mixed;boundary=part"]
    body = body_at(position).encode()
    invite = request(
        "urn:service:sos", *located, via="UDP 10.60.0.53", call_id=call_id, sender=f"{sender};tag=1", body=body
    )
    pcscf.send(invite)
    return invite


@pytest.fixture(scope="module")
def node():
    """An E-CSCF that has had two answered calls in the west, and one that the east has refused."""
    with Network() as network:
        start_ecscf(network, PSAPS["west"], trace=False)
        east, pcscf = (Peer.connect(network.core, address) for address in (PSAPS["east"], "10.60.0.53"))
        made = Node(network).add_console().start(routing_without_areas())
        made.ask("area", "import", ROOT / "deploy/examples/districts.geojson", "--routes")
        made.ask("route", "add", "sos", "east@10.60.0.13", "--area", "Larch", "--force")  # without a fallback
        for call_id in ("fine-1", "fine-2"):
            call(pcscf, call_id, "53.2 9.3")
            pcscf.expect("SIP/2.0 200", call_id)
        invite = call(pcscf, HOSTILE_ID, "53.5 10.8", f"sip:{SCRIPT}@example.net".join("<>"))
        east.send(east.expect("INVITE").answer("486 Busy Here"))
        pcscf.send(pcscf.expect("SIP/2.0 4", HOSTILE_ID).acknowledging(invite))
        made.wait_for_record(HOSTILE_ID)
        yield made


def address_of(node):
    host, _, port = node.config["console"]["listen"].partition(":")
    return host, int(port)


def get(node, path, token=None, method="GET", tls=None):
    """Returns the response, with its `content`."""
    kind = {"context": tls} if tls else {}
    connection = (http.client.HTTPSConnection if tls else http.client.HTTPConnection)(*address_of(node), **kind)
    with contextlib.closing(connection):
        headers = {} if token == "" else {"Authorization": f"Bearer {token or node.token}"}
        connection.request(method, path if path.startswith("/") else f"/api/v1/{path}", headers=headers)
        response = connection.getresponse()
        response.content = response.read().decode()
    return response


def ask(node, path):
    response = get(node, path)
    assert response.status == 200, response.content
    return json.loads(response.content)


def test_the_api_answers_as_sosctl_does(node):
    for path, *words in (
        ("calls", "calls"),
        ("calls?failed=true&since=1h", "calls", "--failed", "--since", "1h"),
        ("calls?failed=false&psap=west&limit=1", "calls", "--psap", "west", "--limit", "1"),
        ("calls/fine-1", "call", "show", "fine-1"),
        (f"calls/{quote(HOSTILE_ID, safe='')}", "call", "show", "a/"),
        ("pools?pool=west@10.60.0.11", "pool", "show", "west@10.60.0.11"),
        ("registrations?emergency", "registrations", "--emergency"),
    ):
        assert ask(node, path) == node.ask(*words), path
    welfare_list = node.sosctl("calls", "--failed", "--csv").stdout
    assert get(node, "calls?failed&csv").content.splitlines() == welfare_list.splitlines()
    assert ask(node, "status").keys() == node.ask("status").keys()
    for position, area in (("53.2,9.3", "Alder"), ("53.5,10.3", None), ("53.5,10.8", "Larch")):
        ours = ask(node, f"explain?target=112&position={position}")
        theirs = node.ask("explain", "112", "--position", position)
        assert ours.get("area") == area and ours | {"message": ""} == theirs | {"message": ""}
    counts = ask(node, "call-counts?since=1h")
    assert (sum(counts["calls"]), sum(counts["failed"]), len(counts["calls"])) == (3, 1, 60)


def test_the_areas_and_the_gaps_follow_the_config(node):
    def names():
        return [feature["properties"]["name"] for feature in ask(node, "areas")["features"]]

    [gap] = ask(node, "gaps")["features"]
    assert gap["properties"] == node.ask("area", "check")["gaps"][0] and gap["geometry"]["type"] == "Polygon"
    assert "Lakeside" not in names()
    [whole] = [each for each in ask(node, "areas")["features"] if each["properties"]["name"] == "Alder"]
    [near] = ask(node, "areas?within=9.2,53.1,9.3,53.2&pixels=2")["features"]
    corners, fewer = (each["geometry"]["coordinates"][0] for each in (whole, near))
    assert 4 <= len(fewer) < len(corners) and all(corner in corners for corner in fewer)
    node.ask("area", "import", ROOT / "deploy/examples/lakeside.geojson", "--routes")
    assert "Lakeside" in names() and ask(node, "gaps")["features"] == []
    assert ask(node, "explain?target=112&position=53.5,10.3")["area"] == "Lakeside"
    node.ask("config", "rollback", "--force")


def test_bad_requests_get_their_status_and_cause(node):
    for token in ("", "wrong", node.token[:-1], node.token + "0"):
        for path in ("status", "areas", "nothing"):
            assert get(node, path, token).status == 401
    for path, status, cause in (
        ("calls?sinse=1h", 400, 'did you mean "since"'),
        ("calls?since=soon", 400, "since takes a span"),
        ("calls?from=2026-02-30", 400, "a time such as"),
        ("calls?limit=1&limit=2", 400, "twice"),
        ("calls?outcome=good", 400, "redirected"),
        ("calls/fine", 400, "fine-2, fine-1"),
        ("areas?within=9,53,x,54", 400, "WEST,SOUTH,EAST,NORTH"),
        ("explain", 400, "target is required"),
        (f"explain?target={ROOT}/deploy/examples/invite-112.sip", 400, "neither a number nor a URI"),
        (f"explain?target=112&routing={ROOT}/deploy/examples/routing.json", 400, 'no parameter "routing"'),
        ("calls/absent", 404, "no record"),
        ("pools?pool=defaut", 404, 'did you mean "default"'),
        ("config", 404, "no such query"),
        ("/../token", 404, "no such page"),
    ):
        response = get(node, path)
        assert (response.status, cause in json.loads(response.content)["error"]) == (status, True), path
    assert get(node, "status", method="POST").status == 405
    assert get(node, "calls?match=" + "x" * 40000).status == 414
    page = get(node, "/", token="")
    assert page.status == 200 and node.config["name"] not in page.content
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert "unsafe" not in page.headers["Content-Security-Policy"]


def test_an_operator_finds_a_failed_call_and_asks_the_map(node, tmp_path):
    with Browser(tmp_path) as browser:
        browser.log_in(node.console_url, "wrong")
        browser.find(".error", "That token is wrong")
        assert all("401" in line for line in browser.complaints())
        browser.find("#token").send_keys(node.token, Keys.ENTER)
        assert "1 not answered" in browser.find(".verdict.bad").text
        browser.find(".keys", "2 answered")

        browser.find("nav a", "Calls").send_keys(Keys.ENTER)
        browser.find("[role=status]", "3 calls")
        Select(browser.find("[name=outcome]")).select_by_visible_text("any but answered")
        browser.find("[name=area]").send_keys("larch", Keys.ENTER)
        browser.find("[role=status]", "1 call")
        assert browser.find("td .short").get_attribute("textContent") == HOSTILE_ID
        browser.find("#welfare-list").click()
        saved = tmp_path / "welfare-list.csv"
        rows = wait_for("the download", lambda: saved.exists() and list(csv.DictReader(saved.open())))
        assert [row["call_id"] for row in rows] == [HOSTILE_ID]

        browser.find("td a").click()
        assert "486" in browser.find(".ladder", "sip:east@10.60.0.13").text
        browser.find("dd", "<script")
        assert browser.all("main script, main img") == []

        browser.find("td a", "53.5,10.8").click()
        assert "Fallback" not in browser.find("#explanation", "Larch").text
        browser.find(".legend li", "default (outside the areas)")
        browser.find("#map-notes", "1 gap")
        browser.find(".map-call.bad")
        ActionChains(browser.driver).move_to_element(browser.find(".map-label", "Oak")).click().perform()
        assert "lies in the area" in browser.find("#explanation", "north@10.60.0.12").text
        assert "sip:default@" in browser.find("#explanation", "would probably fail").text  # neither PSAP runs

        browser.resize(360, 700)
        for view, ready in (("Overview", ".bars"), ("Map", ".map-label"), ("Calls", "td")):
            browser.find("nav a", view).click()
            browser.find(ready)
            assert browser.driver.execute_script("return document.body.scrollWidth <= innerWidth"), view
        assert browser.complaints() == []


def test_the_pages_never_look_better_than_the_node_is(node, tmp_path):
    node.wait_for_member("sip:north@10.60.0.12", state="down")
    node.ask("route", "add", "police", "north@10.60.0.12", "--area", "Alder", "--force")  # its own PSAP is up
    with Browser(tmp_path) as browser:
        browser.block("*call-counts*")
        browser.log_in(node.console_url, node.token)
        assert "pool_exhausted" in browser.find(".verdict.bad", "records cannot be read").text
        browser.find("#trouble", "Not up to date")
        browser.find("nav a", "Map").click()
        assert "police: down" in browser.find(".map-label", "police").text
    node.ask("config", "rollback", "--force")


def test_slow_clients_delay_nothing_and_are_cut_off(node):
    with contextlib.ExitStack() as stack:
        slow = [stack.enter_context(socket.create_connection(address_of(node))) for _ in range(40)]
        for each in slow:
            each.sendall(b"GET /api/v1/status HTTP/1.1\r\nX-Slow: ")
        assert node.ask("list", "add", "local", "118")["changed"] and ask(node, "status")["ready"]
        assert select.select(slow, [], [], 0)[0] == [], "they are still connected"

        def trickle():
            time.sleep(0.2)
            for each in select.select(slow, [], [], 0)[0]:
                slow.remove(each)
            for each in slow:
                with contextlib.suppress(OSError):
                    each.send(b"x")
            return not slow

        wait_for("the slow clients to be cut off", trickle, 30)


def test_tls_and_the_files_that_the_console_needs(network, certificates):
    node = Node(network).add_console()
    settings, token = node.config["console"], node.folder / "token"

    def warnings(**changes):
        (node.folder / "checked.json").write_text(json.dumps(node.config | {"console": settings | changes}))
        words = [BUILD / "sosctl", "check", node.folder / "checked.json"]
        return subprocess.run(words, capture_output=True, text=True, check=True).stderr

    assert warnings() == warnings(listen="[::1]:80") == "" and "without TLS" in warnings(listen="0.0.0.0")
    stem = certificates("console", "IP:127.0.0.1")
    settings.update(certificate=f"{stem}.crt", private_key=str(network.folder / "ca.key"))
    assert warnings(listen="0.0.0.0") == ""
    with pytest.raises(LabError, match="belong together"):
        node.start_control()
    settings["private_key"] = f"{stem}.key"
    token.write_text("\n")
    with pytest.raises(LabError, match="console.token_file: .* one word"):
        node.start_control()

    token.write_text(node.token + "\r\n", encoding="utf-16")
    node.start_control()
    trusting = ssl.create_default_context(cafile=network.folder / "ca.crt")
    assert json.loads(get(node, "calls", tls=trusting).content) == {"total": 0, "calls": []}
    assert [get(node, path, tls=trusting).status for path in ("status", "areas")] == [503, 503]  # no dataplane yet
    with socket.create_connection(address_of(node)):
        assert node.control.stop(signal.SIGTERM) == 0
