"""What systemd, BIRD and an upgrade need of the daemons. tests/package and tests/server do the rest."""

import contextlib
import ctypes
import json
import os
import signal
import socket
import sqlite3
import subprocess
from pathlib import Path

import pytest

from lab.network import wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request

PTRACE_DETACH, PTRACE_SEIZE, PTRACE_INTERRUPT = 17, 0x4206, 0x4207
ALL_THREADS = 0x40000000  # __WALL


@pytest.fixture
def manager(network):
    """systemd's end of the notify socket."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notified:
        notified.bind(str(network.folder / "notify"))
        notified.settimeout(10)
        yield notified


def with_shared_address(network):
    node = Node(network)
    node.config["listen"][0]["shared"] = True
    node.start_control()
    return node


def is_announced(network):
    return "10.45.0.1 dev sos0 table 112" in network.router.run("ip", "route", "show", "table", "all")


def ping(phone):
    phone.send(request("sip:10.45.0.1", method="OPTIONS"))
    while (answer := phone.expect("SIP/2.0")).header("CSeq") != "1 OPTIONS":
        pass
    return answer.start.split()[1]


@contextlib.contextmanager
def one_worker_held(process):
    """Stops that thread alone, as a debugger would."""
    threads = Path(f"/proc/{process.child.pid}/task").iterdir()
    worker = next(int(thread.name) for thread in threads if "worker-" in (thread / "comm").read_text())
    ptrace = ctypes.CDLL(None).ptrace
    assert ptrace(PTRACE_SEIZE, worker, None, None) == 0 and ptrace(PTRACE_INTERRUPT, worker, None, None) == 0
    os.waitpid(worker, ALL_THREADS)
    try:
        yield
    finally:
        ptrace(PTRACE_DETACH, worker, None, None)


def test_control_says_that_it_is_ready_and_then_that_it_is_alive(network, manager):
    Node(network).start_control("env", f"NOTIFY_SOCKET={manager.getsockname()}")
    assert [manager.recv(100) for _ in range(3)] == [b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"]


@pytest.mark.parametrize("daemon", ["dataplane", "control"])
def test_a_slow_stop_first_turns_the_watchdog_off_and_sends_no_more_heartbeats(network, manager, daemon):
    node = Node(network)
    getattr(node, f"start_{daemon}")("env", f"NOTIFY_SOCKET={manager.getsockname()}")
    process = getattr(node, daemon)
    assert [manager.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
    with socket.socket(socket.AF_UNIX) as silent_client:  # the stop waits for its request
        silent_client.connect(f"{node.config['run_dir']}/{daemon}.sock")
        assert manager.recv(100) == b"WATCHDOG=1"
        process.child.send_signal(signal.SIGTERM)
        while (message := manager.recv(100)) == b"WATCHDOG=1":
            pass
        assert message == b"STOPPING=1\nWATCHDOG_USEC=0"
    assert process.child.wait(10) == 0
    manager.setblocking(False)
    with pytest.raises(BlockingIOError):
        manager.recv(100)


def test_a_stuck_worker_stops_the_heartbeat_and_withdraws_the_shared_address(network, manager):
    node = with_shared_address(network)
    node.config["workers"] = 2
    node.start_dataplane("env", f"NOTIFY_SOCKET={manager.getsockname()}")
    assert [manager.recv(100) for _ in range(2)] == [b"READY=1", b"WATCHDOG=1"]
    assert not is_announced(network)
    node.apply(example_routing("sip:10.60.0.11"))
    # Nobody reads the socket meanwhile, and a manager that is behind must hold nothing up.
    wait_for("the announcement", lambda: is_announced(network))

    with one_worker_held(node.dataplane):
        node.dataplane.wait_for_output("is stuck")
        wait_for("the withdrawal", lambda: not is_announced(network))
        manager.settimeout(0.5)  # five heartbeats
        with pytest.raises(TimeoutError):
            for _ in range(1000):  # those that were queued
                manager.recv(100)
    manager.settimeout(10)
    assert manager.recv(100) == b"WATCHDOG=1"
    wait_for("the announcement", lambda: is_announced(network))


def test_sigterm_turns_traffic_away_and_waits_for_a_call_that_no_member_has_answered(network):
    ecscf, phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
    node = with_shared_address(network)
    node.start_dataplane()
    node.apply(example_routing("sip:10.60.0.11", give_up_ms=8000))
    wait_for("the announcement", lambda: is_announced(network))
    assert ping(phone) == "200"
    phone.send(request(call_id="pending"))
    invite = ecscf.expect("INVITE")

    node.dataplane.child.send_signal(signal.SIGTERM)
    wait_for("503", lambda: ping(phone) == "503")
    wait_for("the withdrawal", lambda: not is_announced(network))
    with pytest.raises(subprocess.TimeoutExpired):
        node.dataplane.child.wait(2)  # with nothing in hand it would be gone after one second
    ecscf.send(invite.answer("200 OK"))
    phone.expect("SIP/2.0 200", "pending")
    assert node.dataplane.child.wait(10) == 0
    wait_for("the call's record", lambda: "answered" in node.sosctl("calls").stdout)
    assert "NOARP" not in network.router.run("ip", "link")


def test_a_drain_outlasts_a_restart(network):
    node = with_shared_address(network)
    node.start_dataplane()
    node.apply(example_routing("sip:10.60.0.11"))
    phone = Peer.connect(network.phones, "10.45.0.7")
    assert not node.ask("node", "drain")["can_route"]
    node.dataplane.stop()
    node.start_dataplane()
    assert ping(phone) == "503" and not is_announced(network)
    assert node.ask("node", "enable")["can_route"] and is_announced(network)
    wait_for("200", lambda: ping(phone) == "200")


def test_a_store_of_the_first_format_is_taken_over(network):
    node = Node(network)
    Path(node.config["state_dir"]).mkdir()
    with sqlite3.connect(f"{node.config['state_dir']}/control.db") as store:
        store.executescript(
            "CREATE TABLE versions (number INTEGER PRIMARY KEY AUTOINCREMENT, applied_at, who, what, file);"
            "CREATE TABLE probation (id INTEGER PRIMARY KEY, fallback, deadline_s, span_s); PRAGMA user_version = 1"
        )
        store.execute("INSERT INTO versions VALUES (7, '', '', '', ?)", [json.dumps(example_routing("sip:10.60.0.11"))])
    assert node.start().ask("list", "add", "local", "118")["version"] == 8
    assert "in no fleet" in node.sosctl("node", "rotate-key").stderr
