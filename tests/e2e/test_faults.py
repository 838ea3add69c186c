"""What breaks around the router, and must not touch an emergency call."""

import contextlib
import errno
import fcntl
import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from lab.network import LabError, wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Message, Peer, request

FAKETIME = "/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1"


class Callers:
    """A phone and the one E-CSCF. Each repeats its message until it gets through, as SIP over UDP does."""

    def __init__(self, network):
        self.ecscf, self.phone = Peer.connect(network.core, "10.60.0.11"), Peer.connect(network.phones, "10.45.0.7")
        self.routing = example_routing("sip:10.60.0.11", setup_timeout_ms=60000, give_up_ms=32000)
        for peer in (self.ecscf, self.phone):
            peer.socket.settimeout(0.2)

    @staticmethod
    def deliver(sender, data, receiver, start):
        def attempt():
            with contextlib.suppress(OSError):
                sender.send(data)
                return receiver.expect(start, Message(data).header("Call-ID"))

        return wait_for(start, attempt, timeout=30)

    def call(self, uri="tel:112", call_id=""):
        invite = self.deliver(self.phone, request(uri, call_id=call_id), self.ecscf, "INVITE urn:service:sos")
        self.deliver(self.ecscf, invite.answer("200 OK"), self.phone, "SIP/2.0 200")


def wait_for_records(node, count):
    wait_for(f"{count} call records", lambda: node.ask("calls")["total"] == count)


def fill(path):
    with pytest.raises(OSError) as full, path.open("wb", buffering=0) as file:
        for _ in range(1 << 16):
            file.write(bytes(4096))
    assert full.value.errno == errno.ENOSPC


@pytest.fixture
def small_disk(network):
    folder = network.folder / "state"
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", folder], check=True)
    yield folder
    subprocess.run(["umount", "--lazy", folder], check=True)


def test_a_full_disk_stops_no_call_change_or_restart_and_loses_no_record(network, small_disk):
    callers = Callers(network)
    node = Node(network).start(callers.routing)
    callers.call()
    wait_for_records(node, 1)
    fill(small_disk / "ballast")

    assert "No space left" in str(node.ask("list", "add", "local", "118")["warnings"])
    callers.call("tel:118")
    node.control.wait_for_output("call records wait in the dataplane")
    node.control.stop()
    node.start_control()
    (small_disk / "ballast").unlink()
    wait_for_records(node, 2)

    fill(small_disk / "ballast")
    node.dataplane.stop()
    node.start_dataplane()
    callers.call()
    node.ask("list", "add", "local", "119")
    (small_disk / "ballast").unlink()
    wait_for_records(node, 3)
    wait_for("the change to be stored", lambda: "119" in node.ask("config", "history")["versions"][0]["what"])
    node.control.stop(signal.SIGTERM)
    assert list(small_disk.glob("calls.db-*")) == []  # SQLite's side files, which the next start has to make again
    fill(small_disk / "ballast")
    with pytest.raises(LabError, match="cannot use .*calls.db"):
        node.start_control()
    assert list(small_disk.glob("*.set-aside-*")) == []


def test_calls_go_on_while_control_is_stalled_or_dead_and_their_records_wait(network):
    callers = Callers(network)
    node = Node(network).start(callers.routing)
    node.control.child.send_signal(signal.SIGSTOP)
    callers.call()
    node.control.stop()
    callers.call()
    node.start_control()
    wait_for_records(node, 2)


def test_a_standard_error_that_nobody_reads_stops_no_start_call_change_or_exit(network):
    callers = Callers(network)
    node = Node(network, "af_xdp")  # whose libraries print by themselves
    (node.folder / "node.json").write_text(json.dumps(node.config))
    pipe = network.folder / "pipe"
    os.mkfifo(pipe)
    with open(pipe, "r+b", buffering=0) as unread:
        unread.write(bytes(fcntl.fcntl(unread, fcntl.F_GETPIPE_SZ)))
        daemons = [
            network.router.start(name, "sh", "-c", f'exec "$0" --node node.json 2>{pipe}', BUILD / name)
            for name in ("sosrouter-dataplane", "sosrouter-control")
        ]
        node.apply(callers.routing)
        for _ in range(20):
            callers.call()
        wait_for_records(node, 20)
        assert [daemon.stop(signal.SIGTERM) for daemon in daemons] == [0, 0]


@pytest.mark.parametrize("driver", ["af_packet", "af_xdp"])
def test_calls_go_on_after_either_end_of_a_link_has_flapped(network, driver):
    callers = Callers(network)
    Node(network, driver).start(callers.routing)
    callers.call()
    for host, interface in ((network.core, "eth0"), (network.phones, "eth0"), (network.router, "eth2")):
        pending = callers.deliver(callers.phone, request(), callers.ecscf, "INVITE")
        host.ip(*[f"link set {interface} down", f"link set {interface} up"] * 3)
        callers.deliver(callers.ecscf, pending.answer("200 OK"), callers.phone, "SIP/2.0 200")
        callers.call()


def test_a_next_hop_that_announces_a_new_mac_address_is_followed(network):
    callers = Callers(network)
    node = Node(network).start(callers.routing)

    def stays_on_the_fast_path():
        before = node.counter("datagrams_through_kernel")
        callers.call()
        return node.counter("datagrams_through_kernel") == before

    wait_for("the fast path", stays_on_the_fast_path)
    network.core.run("sysctl", "-w", "net.ipv4.conf.eth0.arp_notify=1")
    network.core.ip("link set eth0 address 02:00:00:00:00:99")
    wait_for("the fast path to have the new address", stays_on_the_fast_path)
    assert "02:00:00:00:00:99" in network.router.run("ip", "neighbour", "show", "10.60.0.11")


def test_a_wall_clock_that_jumps_fires_no_timer_stops_none_and_erases_no_record(network):
    offset = network.folder / "offset"
    offset.write_text("+0")
    faked = ["env", f"LD_PRELOAD={FAKETIME}", f"FAKETIME_TIMESTAMP_FILE={offset}", "FAKETIME_NO_CACHE=1"]
    faked += ["FAKETIME_DONT_FAKE_MONOTONIC=1", "FAKETIME_FORCE_MONOTONIC_FIX=0"]
    callers = Callers(network)
    node = Node(network)
    node.start_control(*faked)
    node.start_dataplane(*faked)
    node.apply(callers.routing)
    callers.call(call_id="before")
    wait_for_records(node, 1)

    for jump in ("+10y", "-10y"):
        pending = callers.deliver(callers.phone, request(), callers.ecscf, "INVITE")
        offset.with_suffix(".new").write_text(jump)
        offset.with_suffix(".new").replace(offset)
        # Probes go on, and take longer than a round of control's pruning.
        probes = node.counter("probes_sent")
        wait_for("more probes", lambda: node.counter("probes_sent") >= probes + 6)
        callers.deliver(callers.ecscf, pending.answer("200 OK"), callers.phone, "SIP/2.0 200")
    assert node.counter("emergency_answered") == 3
    assert len({line[:4] for line in node.dataplane.output().splitlines()}) == 3  # years, so the clock did jump
    offset.write_text("+0")
    assert node.ask("call", "show", "before")


def test_an_acknowledged_change_survives_sigkill_of_either_process_or_both(network):
    callers = Callers(network)
    node = Node(network).start(callers.routing)
    for number, killed in (("116", ["control"]), ("117", ["dataplane"]), ("118", ["dataplane", "control"])):
        version = node.ask("list", "add", "local", number)["version"]
        for daemon in killed:
            getattr(node, daemon).stop()
        if "dataplane" in killed:
            node.start_dataplane()
        callers.call(f"tel:{number}")
        if "control" in killed:
            node.start_control()
        assert node.ask("status")["config_version"] == version
        assert number in Path(node.config["state_dir"], "routing.json").read_text()
