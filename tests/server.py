"""For tests/package: boots a root that has the package, and runs sosrouter under the real systemd, on PCI cards.

Usage: server.py ROOT      /root/new.deb in it is a later version of the package.
"""

import json
import shlex
import sys
from pathlib import Path

from e2e.peers import body_with_location

from lab.machine import ACCESS_CARD, CORE_CARD, Machine
from lab.network import PHONES, Network, wait_for
from lab.node import example_routing
from lab.sipp import start_ecscf, start_phone

DATAPLANE, BOTH = "sosrouter-dataplane", "sosrouter-dataplane sosrouter-control"
PATIENCE = 180  # seconds, for an emulated machine on a busy host
root = Path(sys.argv[1])


def write(path, document):
    machine.run(f"echo {shlex.quote(json.dumps(document))} > {path}")


def configure(*devices, **settings):
    node = json.loads((root / "usr/share/sosrouter/examples/node.json").read_text())
    for port, device in zip(node["ports"], devices):
        port["device"] = device
    node["ports"][1]["addresses"].append("fd60::1/64")
    node["listen"].append({"side": "core", "address": "fd60::1"})
    write("/etc/sosrouter/node.json", {**node, "idle": {"spin_us": 0, "sleep_us": 10000}, **settings})


def route_to(member):
    write("/root/routing.json", example_routing(member, give_up_ms=10000))
    machine.run("sosctl apply /root/routing.json --force")


def status():
    return json.loads(machine.run("sosctl --json status"))


def unit(key):
    return machine.run(f"systemctl show --value -p {key} {DATAPLANE}")


def call(what, *address, **how):
    assert start_phone(network, "112", *address, **how).finish() == (1, 0), what


def wait_for_links(*states):
    def links():
        failed, output = machine.attempt("sosctl --json status 2>/dev/null")
        return not failed and tuple(port["link"] for port in json.loads(output)["ports"])

    wait_for(f"links {states}", lambda: links() == states, PATIENCE)


def on_kernel_drivers():
    machine.run("udevadm settle")
    names = [machine.run(f"basename $(find /sys/class/net -lname '*/{card}/*')") for card in (ACCESS_CARD, CORE_CARD)]
    for driver in ("af_packet", "af_xdp"):
        if driver == "af_xdp":
            machine.run(f"install -Dt /etc/systemd/system/{DATAPLANE}.service.d /usr/share/sosrouter/systemd/*")
        configure(f"{driver}:{names[0]}", f"af_packet:{names[1]}")  # the Intel card's driver has no XDP
        machine.run(f"systemctl daemon-reload; systemctl start {BOTH}")
        wait_for_links("up", "up")
        route_to("sip:10.60.0.11")
        call(driver)
        call(f"{driver}, TCP", "10.45.0.8", transport="tcp")
        assert (status()["counters"]["packets_direct_to_kernel"] > 0) == (driver == "af_xdp")
        machine.run(f"systemctl stop {BOTH}")
        assert (unit("Result"), unit("NRestarts")) == ("success", "0")
        print(f"{driver}: calls over UDP and TCP were answered")
    machine.run(f"rm -r /etc/systemd/system/{DATAPLANE}.service.d; systemctl daemon-reload")


def through_a_slow_stop():
    """A client that trickles its request holds the stop up for twice the watchdog's time."""
    trickle = """
        $socket = IO::Socket::UNIX->new("/run/sosrouter/dataplane.sock") or die;
        for (1 .. 12) { print $socket " "; sleep 1; system "systemctl stop --no-block $ARGV[0]" if $_ == 1 }
    """
    machine.run(f"perl -MIO::Socket::UNIX -e {shlex.quote(trickle)} {DATAPLANE}; systemctl stop {DATAPLANE}")
    assert unit("Result") == "success"
    machine.run(f"systemctl start {DATAPLANE}")
    wait_for_links("up", "up")
    print("a slow stop ended in order")


def follow_the_doctor():
    mended = set()
    for _ in range(4):
        findings = json.loads(machine.attempt("sosctl --json doctor 2>/dev/null")[1])["findings"]
        faults = [finding for finding in findings if finding["level"] == "fault"]
        for fault in faults:
            print("the doctor mends:", fault["text"])
            machine.run("\n".join([*fault["mend"], "udevadm settle"]))
            mended.add(fault["check"])
        if not faults:
            break
    assert not faults and mended == {"driver", "hugepages", "iommu"}, findings


def on_cards():
    configure(ACCESS_CARD, CORE_CARD, workers=[1, 2])
    follow_the_doctor()
    machine.run(f"systemctl start {BOTH}")
    wait_for_links("up", "up")
    assert [port["queues"] for port in status()["ports"]] == [2, 1]
    pages = machine.run("cd /sys/devices/system/node/node1/hugepages/*-2048kB; cat nr_hugepages free_hugepages").split()
    assert int(pages[0]) > int(pages[1]) and "no room" not in machine.run(f"journalctl -u {DATAPLANE}")

    for address in PHONES:
        call(f"from {address}", address)
    assert all(worker["emergency_requests"] > 0 for worker in status()["workers"])
    call("over TCP", transport="tcp")
    call("in fragments", body=body_with_location(4000))
    route_to("sip:[fd60::11]")
    call("to IPv6", "fd45::7")
    machine.plug_core_cable(False)
    wait_for_links("up", "down")
    assert not status()["can_route"]
    machine.plug_core_cable(True)
    wait_for_links("up", "up")
    print(f"PCI cards: calls were answered over UDP, TCP, IPv6 and in fragments; {pages[0]} hugepages on their node")


def through_faults_and_an_upgrade():
    for name, trace in (("KILL", "status=9/KILL"), ("STOP", "Watchdog timeout")):
        before = unit("MainPID")
        machine.run(f"systemctl kill -s {name} {DATAPLANE}")
        wait_for("the restart", lambda: unit("MainPID") != before and unit("ActiveState") == "active", PATIENCE)
        assert trace in machine.run(f"journalctl -u {DATAPLANE}")
        wait_for_links("up", "up")
        call(f"after SIG{name}")
        print(f"SIG{name}: systemd restarted the dataplane, and a call was answered")

    process, version = unit("MainPID"), status()["config_version"]
    machine.run("dpkg -i /root/new.deb")
    assert unit("MainPID") == process
    machine.run(f"systemctl restart {BOTH}")
    wait_for_links("up", "up")
    assert status()["config_version"] == version
    call("after the upgrade")
    print(machine.run(f"systemd-analyze security {BOTH} | grep Overall"))
    print("an upgrade restarted nothing and kept the config")


def through_the_removal_of_a_card():
    """The kernel waits until the dataplane has let go of it."""
    machine.run(f"(echo 1 > /sys/bus/pci/devices/{CORE_CARD}/remove) >/dev/null 2>&1 &")
    wait_for("the card to go", lambda: machine.attempt(f"test -e /sys/bus/pci/devices/{CORE_CARD}")[0], PATIENCE)
    assert f"{CORE_CARD} was removed" in machine.run(f"journalctl -u {DATAPLANE}")
    wait_for("a start without it", lambda: "is missing" in machine.run(f"journalctl -u {DATAPLANE}"), PATIENCE)
    wait_for_links("up", "down")
    machine.run("echo 1 > /sys/bus/pci/rescan; udevadm settle")
    wait_for_links("up", "up")
    wait_for("the alarm", lambda: "device_reset" in [alarm["name"] for alarm in status()["alarms"]])
    call("after the card's return")
    print("a card was removed: the dataplane ran on without it, and a call was answered once it was back")


def through_the_removal_of_the_package():
    machine.run("dpkg -r sosrouter")
    assert unit("ActiveState") == "inactive"
    print("removing the package stopped the daemons")


with Network() as network:
    machine = Machine(network, root)
    for member in ("10.60.0.11", "fd60::11"):
        start_ecscf(network, member)
    try:
        on_kernel_drivers()
        on_cards()
        through_a_slow_stop()
        through_faults_and_an_upgrade()
        through_the_removal_of_a_card()
        through_the_removal_of_the_package()
    except Exception:
        print(machine.attempt("journalctl -n 60 -u 'sosrouter-*'; sosctl status")[1])
        raise
