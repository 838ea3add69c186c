"""How the workers of the real dataplane share the traffic, and what they never do."""

import struct

import pytest
from esp_phone import SUITES, EspPhone
from peers import DOMAIN, body_with_location

from lab.network import PHONES, wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf, start_phone


@pytest.mark.parametrize("driver", ["af_packet", "af_xdp"])
def test_a_worker_neither_allocates_nor_locks_after_its_start(network, driver):
    counts = network.folder / "counts"
    counts.write_bytes(bytes(32))
    start_ecscf(network, "10.60.0.12", trace=False)
    core, phone = Peer.connect(network.core, "10.60.0.20"), Peer.connect(network.phones, "10.45.0.9")
    node = Node(network, driver, workers=2)
    node.start_control()
    node.start_dataplane("env", f"LD_PRELOAD={BUILD}/tests/libworker-watch.so", f"WORKER_WATCH={counts}")
    node.ask("status")  # which both workers answer
    at_start = struct.unpack("4Q", counts.read_bytes())

    node.apply(example_routing("sip:10.60.0.11", "sip:10.60.0.12"))  # the first has a closed port
    phones = [
        start_phone(network, "112", calls=300),
        start_phone(network, "110", "fd45::7", body=body_with_location(5000)),
        start_phone(network, "112", "10.45.0.8", transport="tcp", calls=20),
    ]
    phone.send(
        request(
            f"sip:{DOMAIN}",
            "Contact: <sip:a@10.45.0.9>",
            method="REGISTER",
            via="UDP 10.45.0.9",
            to=f"<sip:a@{DOMAIN}>",
        )
    )
    core.send(
        core.expect("REGISTER").answer("200 OK", "Contact: <sip:a@10.45.0.9>", "Service-Route: <sip:scscf.invalid;lr>")
    )
    phone.expect("SIP/2.0 200")
    phone.send(b"junk")
    node.ask("list", "add", "local", "118")
    assert node.ask("registrations")["total"] == 1
    for number, suite in enumerate(SUITES):
        EspPhone(network, f"10.45.0.{10 + number % 2}", suite, tcp=number == 0).register(core)
    assert [each.finish() for each in phones] == [(300, 0), (1, 0), (20, 0)]

    at_end = struct.unpack("4Q", counts.read_bytes())
    assert at_start[:2] == at_end[:2] == (2, 0)  # each worker is counted once as it starts
    assert at_end[2] > at_start[2] and at_end[3] > at_start[3]


@pytest.mark.parametrize("workers", [2, 3])
def test_under_af_packet_each_phones_messages_arrive_at_its_own_worker(network, workers):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network, workers=workers).start(example_routing("sip:10.60.0.11", probe_interval_ms=600000))
    ecscf.expect("OPTIONS")  # left unanswered, since the answer would pass to the worker that probes
    more = [f"fd45::{n:x}:{n * 4099:x}" for n in range(1, 9)]
    network.phones.ip(*(f"address add {address}/64 dev eth0 nodad" for address in more))
    for number, address in enumerate(PHONES + more):
        phone = Peer.connect(network.phones, address)
        # Every other INVITE is in fragments.
        phone.send(request("tel:112", "Subject: " + "x" * (number % 2 * 3000), call_id=f"call-{number}"))
        ecscf.expect("INVITE", f"call-{number}")
    status = node.ask("status")
    assert status["counters"]["handed_over"] == 0
    assert all(worker["emergency_requests"] > 0 for worker in status["workers"])


def test_fewer_than_a_quarter_of_the_messages_of_calls_pass_from_one_worker_to_the_other(network):
    start_ecscf(network, "10.60.0.11", trace=False)
    node = Node(network, workers=2).start(example_routing("sip:10.60.0.11"))
    phones = [start_phone(network, "112", address, calls=100, rate=200) for address in PHONES[:2]]
    assert [each.finish() for each in phones] == [(100, 0)] * 2
    # Of a call's six messages, the 180 and the first 200 cross for one of the two phones.
    assert 200 <= node.counter("handed_over") < 200 * 6 / 4


def test_a_call_that_moves_to_another_workers_address_still_hears_of_its_phones_connections(network):
    ecscf, core = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.core, "10.60.0.20")
    node = Node(network, workers=2).start(example_routing("sip:10.60.0.11;transport=udp", probe_interval_ms=600000))
    alice, target, new_via = "<sip:alice@example.net>", "sip:alice@10.45.0.8:5080;transport=tcp", "TCP 10.45.0.8:5080"
    first = Peer.connect(network.phones, "10.45.0.7", tcp=True)
    first.send(request("tel:112", via="TCP 10.45.0.7:5080", call_id="moved", sender=alice + ";tag=near"))
    ecscf.send(ecscf.expect("INVITE").answer("200 OK"))
    answer = first.expect("SIP/2.0 200")
    routes = [f"Route: {route}" for route in answer.all("Record-Route")]
    near, far = answer.header("From"), answer.header("To")

    second = Peer.connect(network.phones, "10.45.0.8", tcp=True)
    second.send(request("sip:psap", *routes[::-1], method="UPDATE", via=new_via, call_id="moved", sender=near, to=far))
    ecscf.send(ecscf.expect("UPDATE").answer("200 OK"))
    second.expect("SIP/2.0 200")
    second.socket.close()
    wait_for("the close", lambda: node.ask("status")["connections"] == 1)
    ecscf.send(request(target, *routes, method="INFO", via="UDP 10.60.0.11", call_id="moved", sender=far, to=near))
    ecscf.expect("SIP/2.0 430", "moved")

    third = Peer.connect(network.phones, "10.45.0.8", tcp=True)
    third.send(request("sip:example.net", f"Contact: <{target}>", method="REGISTER", via=new_via, to=alice))
    core.send(core.expect("REGISTER").answer("200 OK", f"Contact: <{target}>;expires=600"))
    wait_for("the second move", lambda: node.counter("emergency_calls_moved") == 2)
    ecscf.send(request(target, *routes, method="BYE", via="UDP 10.60.0.11", call_id="moved", sender=far, to=near))
    third.send(third.expect("BYE").answer("200 OK"))
    ecscf.expect("SIP/2.0 200", "moved")
