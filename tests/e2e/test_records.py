"""Call records that control has not stored yet, and long lists of them."""

import contextlib
import csv
import io
import json
import signal
import sqlite3
import time
from pathlib import Path

from lab.network import wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf, start_phone


def test_each_call_has_one_record_after_crashes_and_stops_while_control_was_down(network):
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node = Node(network, workers=2).start(example_routing("sip:10.60.0.11", give_up_ms=32000))
    node.control.stop()
    began_us, expected = time.time() * 1e6, []
    for stop, workers in ((signal.SIGKILL, 1), (signal.SIGTERM, 2), (signal.SIGKILL, 1)):
        for answer, status in (("200 OK", 200), ("486 Busy Here", 486)):
            call_id = f"call-{len(expected)}"
            phone.send(request("urn:service:sos", call_id=call_id))
            ecscf.send(ecscf.expect("INVITE", call_id).answer(answer))
            phone.expect(f"SIP/2.0 {status}", call_id)
            expected.append((call_id, status))
        node.dataplane.stop(stop)
        node.config["workers"] = workers
        node.start_dataplane()

    node.start_control()
    wait_for("control to store them", lambda: node.ask("status")["records_waiting"] == 0)
    calls = node.ask("calls")["calls"][::-1]
    assert [(call["call_id"], call["status"]) for call in calls] == expected
    assert all(began_us < call["started_us"] < time.time() * 1e6 for call in calls)
    assert [node.counter(name) for name in ("records_lost", "records_damaged", "record_files_missing")] == [0, 0, 0]


def test_failed_calls_are_listed_to_the_last_one_and_say_what_went_wrong(network):
    node = Node(network)
    node.start_control()
    now_us, count = int(time.time() * 1e6), 10001  # more than two pages, all of the same instant
    records = [{"call_id": f"call-{n}", "outcome": "interrupted"} for n in range(count - 2)]
    records.append({"call_id": "late", "outcome": "redirected", "status": 380, "late_answer": True})
    records.append({"call_id": "unheard", "outcome": "answered", "status": 200, "confirmed": False})
    with contextlib.closing(sqlite3.connect(Path(node.config["state_dir"]) / "calls.db")) as database, database:
        rows = [(each["call_id"], now_us, each["call_id"], json.dumps(each)) for each in records]
        database.executemany("INSERT INTO calls VALUES (?, ?, ?, 0, 0, ?)", rows)

    exported = list(csv.DictReader(io.StringIO(node.sosctl("calls", "--failed", "--csv").stdout)))
    assert [row["call_id"] for row in exported] == [each["call_id"] for each in reversed(records)]
    assert [(row["confirmed"], row["late_answer"]) for row in exported[:2]] == [("false", "false"), ("", "true")]
    listed = node.ask("calls", "--limit", 5001)
    assert (listed["total"], len(listed["calls"])) == (count, 5001)
    table = node.sosctl("calls").stdout
    assert "answered 200, no ACK" in table and "redirected 380, answered late" in table
    assert "no ACK came" in node.sosctl("call", "show", "unheard").stdout
    assert "answered after the phone had got 380" in node.sosctl("call", "show", "late").stdout


def test_another_program_may_read_the_records_while_control_runs(network):
    start_ecscf(network, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    node.control.stop()
    node.start_control()  # on a file that exists

    def count():
        with contextlib.closing(sqlite3.connect(node.folder / "state/calls.db")) as database:
            return database.execute("SELECT count(*) FROM calls").fetchone()[0]

    assert count() == 0
    assert start_phone(network, "112").finish() == (1, 0)
    wait_for("the record", lambda: node.ask("calls")["total"] == 1)
    assert count() == 1
