"""What the dataplane saves for its next start."""

import subprocess

import pytest

from lab.network import LabError, wait_for
from lab.node import Node, example_routing
from lab.peer import Peer, request


def register(phone, core, user):
    contact = f"Contact: <sip:{user}@10.45.0.7:5060>"
    phone.send(request("sip:example.net", contact, method="REGISTER", to=f"<sip:{user}@example.net>"))
    core.send(core.expect("REGISTER").answer("200 OK", contact + ";expires=600"))
    phone.expect("SIP/2.0 200")


def registered(node):
    return sorted(each["address_of_record"] for each in node.ask("registrations")["registrations"])


@pytest.fixture
def lab(network):
    phone, core = Peer.connect(network.phones, "10.45.0.7"), Peer.connect(network.core, "10.60.0.20")
    return Node(network).start(example_routing("sip:10.60.0.20")), phone, core


def crash_once_saved(node, user):
    journal = node.folder / "state/state.journal"
    wait_for("the registration to be saved", lambda: user.encode() in journal.read_bytes())
    node.dataplane.stop()
    return journal


def test_registrations_survive_crashes_a_torn_write_and_another_count_of_workers(lab):
    node, phone, core = lab
    register(phone, core, "first")
    journal = crash_once_saved(node, "first")
    assert journal.stat().st_mode & 0o077 == 0
    with journal.open("ab") as file:
        file.write(journal.read_bytes()[24:90])

    node.config["workers"] = 2
    node.start_dataplane()
    phone.send(request("tel:112"))
    assert core.expect("INVITE").header("P-Asserted-Identity") == "<sip:first@example.net>"
    register(phone, core, "second")
    crash_once_saved(node, "second")
    node.start_dataplane()
    before = journal.stat().st_ino
    wait_for("the file to be written anew", lambda: journal.stat().st_ino != before)
    node.dataplane.stop()
    node.start_dataplane()
    assert registered(node) == ["sip:first@example.net", "sip:second@example.net"]


def test_a_registration_survives_a_crash_that_follows_it_at_once(lab):
    node, phone, core = lab
    users = ["a", "b", "c"]
    for user in users:
        register(phone, core, user)
        node.dataplane.stop()
        node.config["workers"] = 3 - node.config.get("workers", 1)
        node.start_dataplane()
    assert registered(node) == [f"sip:{user}@example.net" for user in users]
    assert len(list(node.run_dir.glob("state-*.ring"))) == node.config["workers"]


def test_registrations_survive_a_crash_while_the_disk_is_full(network):
    phone, core = Peer.connect(network.phones, "10.45.0.7"), Peer.connect(network.core, "10.60.0.20")
    node = Node(network)
    state = node.folder / "state"
    state.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", state], check=True)
    try:
        node.start(example_routing("sip:10.60.0.20"))
        with pytest.raises(OSError), (state / "filler").open("wb", buffering=0) as filler:
            while True:
                filler.write(bytes(4096))
        users = [f"user{number:02}" for number in range(40)]
        for user in users:
            register(phone, core, user)
        wait_for("the write to fail", lambda: node.counter("state_not_saved") > 0)
        for _ in range(2):
            node.dataplane.stop()
            node.start_dataplane()
            assert registered(node) == [f"sip:{user}@example.net" for user in users]
    finally:
        subprocess.run(["umount", "--lazy", state], check=True)


def test_starts_that_fail_do_not_fill_run_dir(lab):
    node, _, _ = lab
    node.dataplane.stop()
    garbage = node.folder / "garbage.pem"
    garbage.write_text("x")
    node.config["tls"] = {"certificate": str(garbage), "private_key": str(garbage)}
    node.config["listen"][0]["transports"] = ["udp", "tls"]
    for _ in range(3):
        with pytest.raises(LabError):
            node.start_dataplane()
    assert [len(list(node.run_dir.glob(files))) for files in ("state-*.ring", "pending-*.calls")] == [1, 1]


def test_a_newer_state_file_is_set_aside(lab):
    node, phone, core = lab
    register(phone, core, "first")
    journal = crash_once_saved(node, "first")
    newer = journal.read_bytes().replace(b"state\n\1", b"state\n\2", 1)
    journal.write_bytes(newer)
    node.start_dataplane()
    assert "state.journal is damaged or from a newer release; it is now" in node.dataplane.output()
    assert [file.read_bytes() for file in journal.parent.glob("state.journal.set-aside-*")] == [newer]
    assert registered(node) == []
    phone.send(request("tel:112"))
    assert not core.expect("INVITE").all("P-Asserted-Identity")
