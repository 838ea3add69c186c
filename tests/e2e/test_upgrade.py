"""The binaries of this checkout, on what each release has left in tests/upgrade."""

import json
import shutil
import signal

import pytest
from esp_phone import EspPhone, Pair
from recording import SETUPS, RestoredSite, all_flags, exchange, key_paths

from lab.network import ROOT
from lab.peer import Message, request

RELEASES = sorted(file.parent for file in (ROOT / "tests/upgrade").glob("*/flags.txt"))
assert RELEASES
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
# In a JSON Schema, a key that has gained a second form has a list of types.
WIDENED = {".properties.ports.items.properties.device.type string"}
each_setup = pytest.mark.parametrize("setup", SETUPS)
each_count_of_workers = pytest.mark.parametrize("workers", [1, 2])


def recorded(site, name):
    return Message((site.folder / f"{name}.sip").read_bytes())


def lines(file):
    return set(file.read_text().splitlines())


def cut_to(old, new):
    """`new` without the keys that `old` does not have."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(old[key], new[key]) for key in old if key in new}
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [cut_to(*pair) for pair in zip(old, new)]
    return new


def assert_answers_as_before(site, *commands):
    for line in commands or site.facts["answers"]:
        old, new = site.facts["answers"][line], site.sosctl(line)
        for answer in (old, new):  # their order depends on the workers
            answer.get("registrations", []).sort(key=lambda each: each["contact"])
        assert cut_to(old, new) == old, line


def assert_opened_whole(site):
    assert_answers_as_before(site)
    assert not list(site.state.glob("*set-aside*")) and site.node.counter("state_not_restored") == 0


def assert_calls_go_on(site):
    site.callee.send(recorded(site, "ringing-invite").answer("200 OK"))
    site.caller.expect("SIP/2.0 200", "ringing")
    assert_either_side_can_hang_up(site)


def assert_either_side_can_hang_up(site):
    invite, response = recorded(site, "answered-invite"), recorded(site, "answered-response")
    caller, callee = response.header("From"), response.header("To")
    bye = {"method": "BYE", "call_id": "answered"}
    routes = [f"Route: {route}" for route in response.all("Record-Route")]
    site.send_request("sip:desk@10.60.0.11", *reversed(routes), sender=caller, to=callee, **bye)
    site.callee.expect("BYE", "answered")
    # The Request-URI leads nowhere, so only the token can say where the caller is.
    routes = [f"Route: {route}" for route in invite.all("Record-Route")]
    site.callee.send(request("sip:alice@phone.invalid", *routes, via="UDP 10.60.0.11", sender=callee, to=caller, **bye))
    site.caller.expect("BYE", "answered")


def resumed_phone(network, saved):
    phone = EspPhone(network, saved["address"], saved["suite"])
    phone.user, phone.port = saved["user"], saved["port"]
    for each in saved["pairs"]:
        pair = Pair(tuple(each["ports"]), each["spis"], phone.suite, [bytes.fromhex(key) for key in saved["keys"]])
        pair.outward.seq_num = each["next_sequence"]
        phone.pairs.append(pair)
    phone.client, phone.server = phone.pairs
    return phone


@each_count_of_workers
def test_a_pcscf_goes_on_with_its_registrations_and_calls(network, release, workers):
    site = RestoredSite(network, release / "pcscf", workers=workers)
    site.start()
    assert_opened_whole(site)
    assert_calls_go_on(site)

    path = recorded(site, "register").header("Path")
    site.registrar.send(request("sip:alice@phone.invalid", f"Route: {path}", method="MESSAGE", via="UDP 10.60.0.20"))
    site.caller.expect("MESSAGE")

    # No DNS server runs, so the E-CSCF's address can only come from names.json.
    site.send_request("tel:118", call_id="new")
    identities = recorded(site, "answered-invite").all("P-Asserted-Identity")
    assert identities and site.callee.expect("INVITE", "new").all("P-Asserted-Identity") == identities

    phone = resumed_phone(network, site.facts["ipsec_phone"])
    phone.send(phone.request("tel:112", call_id="protected"))
    assert site.callee.expect("INVITE", "protected").header("P-Asserted-Identity") == f"<sip:{phone.user}@example.net>"
    phone.expect("SIP/2.0 100")


@each_count_of_workers
def test_an_ecscf_goes_on_with_its_calls_and_can_release_one(network, release, workers):
    site = RestoredSite(network, release / "ecscf", workers=workers)
    node = site.start()
    assert_opened_whole(site)
    assert_calls_go_on(site)

    node.ask("call", "release", "held")
    response = recorded(site, "held-response")
    assert site.callee.expect("BYE sip:desk@10.60.0.11", "held").header("To") == response.header("To")
    assert site.caller.expect("BYE sip:alice@10.60.0.13", "held").header("To") == response.header("From")


def test_a_node_of_a_fleet_stays_drained_and_gives_back_its_interface(network, release):
    site = RestoredSite(network, release / "fleet")
    network.router.ip("link set eth1 up mtu 1400")  # it was down, with an MTU of 1500, before the release took it
    index = json.loads(network.router.run("ip", "-j", "link", "show", "eth1"))[0]["ifindex"]
    site.run.mkdir()
    (site.run / "interface-eth1.json").write_text(json.dumps(site.load("interface-eth1.json") | {"index": index}))
    node = site.start()
    assert_opened_whole(site)
    assert_calls_go_on(site)

    site.send_request("sip:10.45.0.1", method="OPTIONS")
    site.caller.expect("SIP/2.0 503")
    assert node.dataplane.stop(signal.SIGTERM) == 0
    [link] = json.loads(network.router.run("ip", "-j", "link", "show", "eth1"))
    assert link["mtu"] == 1500 and "UP" not in link["flags"]


def test_a_new_node_takes_the_config_its_history_and_the_keys_from_etcd(network, release):
    site = RestoredSite(network, release / "fleet", name="edge-3")
    shutil.rmtree(site.state)
    node = site.start()
    assert [each["name"] for each in node.ask("node", "show")["nodes"]] == ["edge-1", "edge-2", "edge-3"]
    assert_answers_as_before(site, "config show", "config show 1", "config history")
    assert_either_side_can_hang_up(site)


@each_setup
def test_every_metric_and_every_key_that_sosctl_prints_is_still_there(network, release, setup):
    site = RestoredSite(network, release / setup)
    site.start_for_commands()
    assert lines(site.folder / "metrics.txt") - site.metrics() == set()
    for command in site.load("commands.json"):
        site.prepare_for(command["line"])
        answer = site.sosctl(command["line"])
        assert set(command["keys"]) - set(key_paths(answer)) - WIDENED == set(), (command["line"], answer)


@each_setup
def test_requests_of_the_control_protocol_are_answered_with_the_same_keys(network, release, setup):
    site = RestoredSite(network, release / setup)
    site.start_for_commands()
    reply = {}
    for old in site.load("protocol.json"):
        site.prepare_for(old["request"]["command"])
        if old["request"]["command"] == "trace-read":
            old["request"]["id"] = reply["id"]  # from trace-open
        reply = json.loads(exchange(site.run / old["to"], json.dumps(old["request"]).encode() + b"\n"))
        assert "error" not in reply and set(old["keys"]) - set(key_paths(reply)) == set(), (old["request"], reply)


def test_every_command_and_flag_is_still_there(release):
    assert lines(release / "flags.txt") - all_flags() == set()
