"""Two nodes with real etcd and BIRD."""

import base64
import collections
import contextlib
import json
import random
import re
import shutil
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from lab.fleet import ETCD, SHARED, Fleet, members
from lab.network import wait_for
from lab.node import example_routing
from lab.peer import Message, Peer, open_socket, request
from lab.sipp import start_ecscf, start_phone

ROUTING = example_routing("sip:10.60.0.11")
ROUTING["pools"]["core"] = ROUTING["pools"]["ecscf"]  # a pool that dies during a rollout would stop it


@pytest.fixture
def network():
    with Fleet() as made:
        yield made
        for process in made.processes:
            print(f"--- {process.log.name}\n{process.output()[-2000:]}")


def start(*nodes, routing=ROUTING):
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda node: node.start(), nodes))
    wait_for("all to join", lambda: [m["has_keys"] for m in members(nodes[0]).values()] == [True] * len(nodes))
    nodes[0].apply(routing)
    return nodes


def versions(*nodes):
    return [node.ask("status")["config_version"] for node in nodes]


def alarms(node):
    return {alarm["name"]: alarm["text"] for alarm in node.ask("status")["alarms"]}


def refusal(node, *words):
    done = node.sosctl(*words)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr


def written(network, routing):
    path = network.folder / "wanted.json"
    path.write_text(json.dumps(routing))
    return path


def peer(host, address, router, port=5060):
    connection = open_socket(host, address, port, socket.SOCK_DGRAM)
    connection.connect((router, 5060))
    return Peer(connection)


@pytest.fixture
def quiet_ecscf(network):
    """Answers every request after 60 ms, and sends no provisional response. So some calls are always pending."""
    ecscf = open_socket(network.core, "10.60.0.11", 5060, socket.SOCK_DGRAM)
    ecscf.settimeout(0.01)
    done = threading.Event()

    def serve():
        due = collections.deque()
        while not done.is_set():
            with contextlib.suppress(TimeoutError):
                message = Message(ecscf.recv(65536))
                if not message.start.startswith("ACK"):
                    due.append((time.monotonic() + 0.06, message))
            while due and due[0][0] <= time.monotonic():
                message = due.popleft()[1]
                node = re.search(r"UDP ([\d.]+)", message.header("Via"))[1]
                ecscf.sendto(message.answer("200 OK", "Contact: <sip:psap@10.60.0.11>"), (node, 5060))

    with ecscf, ThreadPoolExecutor() as pool:
        serving = pool.submit(serve)
        yield
        done.set()
        serving.result()


def test_no_call_fails_while_a_config_rolls_out_and_a_node_is_killed(network, quiet_ecscf):
    network.start_etcd()
    birds = network.start_bgp()
    one, two = start(network.node(1), network.node(2))
    network.wait_for_paths(1, 2)
    phones = [start_phone(network, "112", network.phone_on(n), calls=100000, rate=50, hold_ms=2000) for n in (1, 2)]

    def wait_for_calls(node, count):
        goal = node.counter("emergency_answered") + count
        wait_for("calls", lambda: node.counter("emergency_answered") >= goal)

    wait_for_calls(one, 5)
    assert one.ask("list", "add", "local", "118")["version"] == 2 and versions(one, two) == [2, 2]
    wait_for_calls(one, 25)

    # The node's pending calls have had no 100, so their phones repeat the INVITE. So do those of the new calls, which
    # go into the void until BFD notices. All must come through the other node, and the established ones end there.
    for process in (one.dataplane, one.control, birds[0]):
        process.stop()
    network.wait_for_paths(2)
    wait_for_calls(two, 100)

    wait_for("the alarm", lambda: alarms(two).get("fleet_node_down") == "edge-1 is silent")
    assert two.ask("list", "add", "local", "119")["warnings"][-1].startswith("edge-1 does not answer")
    assert "edge-1" in two.sosctl("status").stdout
    one.start()
    network.start_node_bird(1)
    wait_for("edge-1 to catch up", lambda: versions(one) == [3])
    network.wait_for_paths(1, 2)

    # A dataplane that comes back, as under systemd, takes none: not even one that is ringing.
    ringing = peer(network.phones, network.phone_on(1), SHARED[0], port=5070)
    psap = peer(network.core, "10.60.0.12", "10.60.1.1")
    routing = one.ask("config", "show")
    routing["pools"]["slow"] = {"members": [{"uri": "sip:10.60.0.12"}], "probe_interval_ms": 60000}
    routing["routes"].append({"service": "urn:service:sos.marine", "pool": "slow"})
    one.apply(routing)
    wait_for_calls(one, 25)
    ringing.send(request("urn:service:sos.marine", via="UDP 10.45.0.7:5070;rport"))
    invite = psap.expect("INVITE")
    psap.send(invite.answer("180 Ringing"))
    ringing.expect("SIP/2.0 180")
    one.dataplane.stop()
    one.start_dataplane()
    psap.send(invite.answer("200 OK"))
    ringing.expect("SIP/2.0 200")

    for phone in phones:
        phone.process.child.send_signal(signal.SIGUSR1)  # which ends it after the calls in hand
    results = [phone.finish() for phone in phones]
    print("succeeded, failed:", results)
    assert all(succeeded > 100 and failed == 0 for succeeded, failed in results), results


def test_a_call_is_ended_through_another_node_across_a_drain_and_new_keys(network):
    network.start_etcd()
    network.start_bgp()
    one, two = start(network.node(1), network.node(2))
    network.wait_for_paths(1, 2)
    phone = peer(network.phones, network.phone_on(1), SHARED[0])
    ecscf = peer(network.core, "10.60.0.11", "10.60.1.1")
    answers = {}
    for call_id in ("phone-ends", "core-ends", "retired"):
        phone.send(request(call_id=call_id))
        invite = ecscf.expect("INVITE", call_id)
        ecscf.send(invite.answer("200 OK"))
        answers[call_id] = phone.expect("SIP/2.0 200", call_id)
    assert "10.60.1.1" in invite.header("Via") and SHARED[1] in invite.header("Record-Route")

    first = one.ask("status")["token_keys"]
    assert two.ask("node", "rotate-key") == {"token_keys": 2}
    keys = one.ask("status")["token_keys"]
    assert keys == two.ask("status")["token_keys"] and keys[1:] == first
    assert one.ask("node", "drain")["drained"]
    assert "no other node" in refusal(two, "node", "drain")
    network.wait_for_paths(2)

    def bye(call_id, uri, order):
        routes = [f"Route: {route}" for route in answers[call_id].all("Record-Route")[::order]]
        return request(uri, *routes, method="BYE", call_id=call_id, to=answers[call_id].header("To"))

    ecscf.socket.connect(("10.60.2.1", 5060))
    phone.send(bye("phone-ends", "sip:psap@10.60.0.11", -1))
    ecscf.send(ecscf.expect("BYE").answer("200 OK"))
    # Until an ACK passes, the first node repeats the INVITE's 200.
    wait_for("the BYE's 200", lambda: phone.expect("SIP/2.0 200", "phone-ends").header("CSeq") == "1 BYE")
    ecscf.socket.connect((SHARED[1], 5060))
    ecscf.send(bye("core-ends", "sip:phone@10.45.0.7", 1))
    phone.expect("BYE", "core-ends")
    assert (one.counter("dialog_requests"), two.counter("dialog_requests")) == (0, 2)

    stored = json.loads(network.etcdctl("get", "/sosrouter/records/keys", "--print-value-only"))["keys"]
    shown = two.control.output() + two.dataplane.output() + two.sosctl("--json", "status").stdout
    assert len(stored) == 2 and not any(key in shown for key in stored)
    assert two.ask("node", "retire-keys") == {"token_keys": 1}
    phone.send(bye("retired", "sip:psap@10.60.0.11", -1))
    phone.expect("SIP/2.0 4", "retired")

    assert one.ask("node", "enable")["can_route"]
    network.wait_for_paths(1, 2)
    assert "is running" in refusal(two, "node", "forget", "edge-1")
    one.control.stop(signal.SIGTERM)
    assert "edge-1 does not answer" in refusal(two, "node", "rotate-key")
    assert two.ask("node", "forget", "edge-1")["forgotten"] and two.ask("node", "rotate-key") == {"token_keys": 2}


def test_a_rollout_stops_and_goes_back_when_a_node_refuses_it_or_fails_calls(network):
    network.start_etcd()
    start_ecscf(network, "10.60.0.11", trace=False)
    one, two = network.node(1, canary_ms=60000), network.node(2)
    one.config["ports"][1]["addresses"].append("fd60::1/64")
    one.config["listen"].append({"side": "core", "address": "fd60::1"})
    start(one, two)
    wait_for("the alarm", lambda: "edge-1 has other shared or core listeners" in alarms(two).get("fleet_discord", ""))

    assert "version 1 stays: edge-2 refuses it" in refusal(one, "pool", "add", "ecscf", "sip:[fd60::11]", "--force")
    assert versions(one, two) == [1, 1] and "version 2: pool add" in one.control.output()

    bad = written(network, example_routing("sip:10.60.0.12", "sip:10.60.0.11"))
    phone, broken = peer(network.phones, "10.45.0.7", "10.45.1.1"), peer(network.core, "10.60.0.12", "10.60.1.1")

    def fail_three_calls(name):
        for call_id in (f"{name}-{n}" for n in range(3)):
            phone.send(request(call_id=call_id))
            broken.send(broken.expect("INVITE", call_id).answer("603 Decline"))

    def begin(pool, number):
        applying = pool.submit(refusal, one, "apply", bad)
        wait_for("the canary to run it", lambda: versions(one, two) == [number, 1])
        return applying

    with ThreadPoolExecutor() as pool:
        applying = begin(pool, 3)
        fail_three_calls("first")
        assert "edge-1 failed 3 of 3 emergency calls" in applying.result() and versions(one, two) == [1, 1]

        applying = begin(pool, 4)
        assert "first on edge-1" in one.sosctl("node", "show").stdout
        assert two.ask("config", "abort")["aborted"] == 4 and "aborted it" in applying.result()

        begin(pool, 5)
        one.control.stop()  # the writer, and the canary
        wait_for("the rollout to end", lambda: not two.ask("node", "show")["rollout"])
        one.start_control()
        wait_for("the canary to go back", lambda: versions(one) == [1])
        history = two.ask("config", "history")["versions"]
        assert ["stopped" in entry for entry in history] == [True] * 4 + [False]
        assert len(network.etcdctl("get", "--prefix", "--keys-only", "/sosrouter/files/").split()) == 1

        begin(pool, 6)
        network.etcd.stop()
        fail_three_calls("second")
        wait_for("the canary to go back without etcd", lambda: versions(one) == [1])
    assert re.findall(r"version (\d): apply", two.control.output()) == ["1"]


def test_writers_take_turns_and_nodes_outlast_what_befalls_etcd(network):
    network.start_etcd()
    start_ecscf(network, "10.60.0.11", trace=False)
    large = {**ROUTING, "$schema": base64.b64encode(random.Random(1).randbytes(2 << 20)).decode()}
    one, two = start(network.node(1, canary_ms=0), network.node(2, canary_ms=0), routing=large)
    assert two.ask("config", "show") == large  # which etcd could not hold in one value, even compressed
    one.apply(ROUTING)

    with ThreadPoolExecutor(4) as pool:
        added = pool.map(lambda n: (one, two)[n % 2].ask("list", "add", "local", f"0{n}")["version"], range(4))
        assert sorted(added) == [3, 4, 5, 6]
    assert [two.ask("explain", f"0{n}")["verdict"] for n in range(4)] == ["emergency"] * 4
    assert two.ask("config", "rollback", "2")["version"] == 7 and one.ask("config", "show") == ROUTING
    one.ask("list", "add", "local", "118", "--confirm-within", "1h")
    assert "sosctl confirm" in refusal(two, "list", "add", "local", "119") and two.ask("confirm")["confirmed"]
    one.ask("list", "add", "local", "119", "--confirm-within", "1s")
    wait_for("the automatic rollback", lambda: versions(one, two) == [10, 10])
    assert "too late" in refusal(one, "confirm") and two.ask("explain", "119")["verdict"] == "ordinary"

    network.etcd.stop()
    assert "the nodes route on" in refusal(one, "list", "add", "local", "120") and "fleet_cut_off" in alarms(one)
    assert start_phone(network, "118", router="10.45.2.1:5060").finish() == (1, 0)

    two.control.child.send_signal(signal.SIGSTOP)  # so that its watch falls behind
    network.start_etcd()
    network.etcdctl("put", "/other", "1")
    network.etcdctl("compact", json.loads(network.etcdctl("put", "/other", "2", "-w", "json"))["header"]["revision"])
    two.control.child.send_signal(signal.SIGCONT)
    two.control.wait_for_output("etcd has compacted its history")
    assert one.ask("list", "add", "local", "120")["version"] == 11
    wait_for("edge-2 to follow", lambda: versions(two) == [11])

    keys = one.ask("status")["token_keys"]
    network.etcdctl("put", "/sosrouter/records/ledger", '{"version": 2}')
    assert "from a newer release" in refusal(two, "list", "add", "local", "121")
    network.etcd.stop()
    shutil.rmtree(network.folder / "etcd")
    network.start_etcd()
    assert two.ask("list", "add", "local", "121")["version"] == 12
    wait_for("edge-1 to follow", lambda: versions(one) == [12])
    assert one.ask("explain", "120")["verdict"] == "emergency" and one.ask("status")["token_keys"] == keys

    network.etcdctl("del", "--prefix", "/sosrouter/")  # which leaves the leases alive
    assert two.ask("list", "add", "local", "122")["version"] == 13
    wait_for("edge-1 to follow", lambda: versions(one) == [13])


def test_an_etcd_without_its_json_gateway_is_named_as_such(network):
    urls = "".join(f"{key}-client-urls: {network.etcd_url}\n" for key in ("listen", "advertise"))
    (network.folder / "etcd.yml").write_text(f"data-dir: {network.folder}/etcd\n{urls}")
    etcd = network.router.start("etcd", "etcd", "--config-file", network.folder / "etcd.yml")
    etcd.wait_for_output("ready to serve client requests")
    node = network.node(1)
    node.start_control()
    wait_for("the message", lambda: "enable-grpc-gateway" in node.ask("node", "show")["trouble"])


def test_junk_udp_does_not_take_bfd_down(network):
    start_ecscf(network, "10.60.0.11", trace=False)
    node = network.node(1)
    del node.config["fleet"]
    node.start(ROUTING)
    network.start_bgp()
    network.wait_for_paths(1)

    def sessions():
        listed = network.router.run("birdc", "-s", network.folder / f"{network.router.name}.ctl", "show bfd sessions")
        return listed.count(" Up ")

    wait_for("both BFD sessions", lambda: sessions() == 2)
    watch = network.router.start("routes", "ip", "monitor", "route")
    phone = start_phone(network, "112", calls=60, rate=20)
    junk = open_socket(network.phones, "10.45.0.8", 0, socket.SOCK_DGRAM)
    for count in range(200000):  # for about 3 s, at several times the limit
        junk.sendto(b"junk", ("10.45.1.1", 9 if count % 4 else 3784))
        if count % 200 == 0:
            time.sleep(0.002)
    assert phone.finish() == (60, 0) and node.counter("dropped_kernel_limit") > 50000
    assert SHARED[0] not in watch.output()


def test_etcd_and_a_node_check_each_others_certificates(network, certificates):
    server, client, stranger = certificates("etcd", f"IP:{ETCD}"), certificates("edge"), certificates("x", signed=False)
    authority = str(network.folder / "ca.crt")
    network.etcd_url = f"https://{ETCD}:2379"
    tls = ("--cert-file", f"{server}.crt", "--key-file", f"{server}.key", "--trusted-ca-file", authority)
    network.start_etcd(*tls, "--client-cert-auth")
    own = {"certificate": f"{client}.crt", "private_key": f"{client}.key"}
    start(network.node(1, etcd=[f"https://{ETCD}:2399", network.etcd_url], ca=authority, **own))  # the first is down

    other = network.node(2)
    for settings, name, trouble in (
        ({"ca": f"{stranger}.crt", **own}, "edge-2", "SSL certificate problem"),
        ({"ca": authority}, "edge-2", "cannot use etcd"),
        ({"ca": authority, **own}, "edge-1", "10.60.1.1 is also named edge-1"),
    ):
        other.config.update(name=name, fleet={"etcd": [network.etcd_url], **settings})
        other.start_control()
        assert trouble in other.ask("node", "show")["trouble"]
        other.control.stop()
