#!/usr/bin/python3 -B
"""Has a release's binaries write the folder tests/upgrade/VERSION. Usage: sudo record.py BUILD_DIR VERSION"""

import contextlib
import json
import os
import shutil
import signal
import socketserver
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
sys.path += [str(HERE.parents[1] / "deploy"), str(HERE.parent / "e2e")]

from esp_phone import EspPhone  # noqa: E402
from recording import ETCD_PORT, METRICS_PORT, SETUPS, TEST_MEMBER, RestoredSite, Site  # noqa: E402
from recording import all_flags, exchange, key_paths  # noqa: E402
from scapy.layers.inet import IP, UDP  # noqa: E402
from scapy.utils import wrpcap  # noqa: E402

import lab.node  # noqa: E402
from lab.network import Network, wait_for  # noqa: E402
from lab.node import Json, ecscf_routing, example_routing  # noqa: E402
from lab.peer import Message, request  # noqa: E402

# Run in this order on each setup. Every command of sosctl must be here, or in WITHOUT_JSON.
COMMANDS = {
    "pcscf": [
        *("status", "top --count 1", "counters", "registrations", "calls", "call show answered"),
        *("check pcscf.json", "diff other.json", "schema routing", "schema node"),
        "doctor --node node.json --root host",
        *("config show", "config history", "list show", "list export local", "pool show"),
        *("explain 112", "explain 0301234567", "explain 15 --caller registered --cell 208-01"),
        *("replay call.pcap", "replay call.pcap --compare other.json", "trace trace.pcapng --for 1s"),
        *("test-call 10.45.0.1", "call deny-resources denied", "node drain", "node enable"),
        *("list add local 119", "list add local 120 --dry-run", "list remove local 119", "list import local list.csv"),
        *(f"pool {verb} ecscf sip:10.60.0.13 --force" for verb in ("add", "drain", "enable", "remove")),
        *("apply other.json --force --confirm-within 5m", "status", "confirm", "config rollback --force"),
        *("config diff 1 2", "pool export", "route show", "route export", "calls --outcome failed --psap ecscf"),
        *("pool create spare sip:10.60.0.14", "route add fire spare --force", "route remove fire --force"),
        "pool delete spare",
    ],
    "ecscf": [
        *("calls", "call show held", "explain 112 --position 53.55,9.99", "area show"),
        *("call locate held", "call release held", "area import north cells.csv"),
        *("area check", "area export", "area export --cells", "area remove north --force"),
    ],
    "fleet": [
        *("status", "node show", "config history", "node forget edge-2", "node rotate-key", "node retire-keys"),
        *("node enable", "config abort"),
    ],
}
WITHOUT_JSON = ["help", "man", "completion", "config edit"]
# With this in front, the dataplane finds no boot id and makes one up. The journal is then from another boot on every
# machine, so its age goes by the wall clock, which the test can set. The mount is private to the process.
HIDE_BOOT_ID = 'mount --bind /dev/null /proc/sys/kernel/random/boot_id && exec "$@"'
OTHER_BOOT = ("unshare", "--mount", "sh", "-c", HIDE_BOOT_ID, "sh")


def save(path: Path, value: Any) -> None:
    path.write_text(json.dumps(value, indent=1) + "\n")


def save_lines(path: Path, lines: set[str]) -> None:
    path.write_text("".join(f"{line}\n" for line in sorted(lines)))


def save_message(path: Path, message: Message) -> None:
    path.write_bytes(message.head.encode() + b"\r\n\r\n" + message.body)


def routing_for(setup: str) -> Json:
    """The P-CSCF has its E-CSCF by name. Probes to the scripted peers are rare, so that none is marked down."""
    member = "sip:ecscf.example:5060" if setup == "pcscf" else "sip:10.60.0.11"
    routing = ecscf_routing() if setup == "ecscf" else example_routing(member)
    for pool in routing["pools"].values():
        pool.update(probe_interval_ms=60000, answer_timeout_ms=5000, give_up_ms=8000)
    routing["pools"]["test"] = {"members": [{"uri": f"sip:{TEST_MEMBER}"}], "probe_interval_ms": 200}
    routing["routes"][-1]["pool"] = "test"
    if setup == "ecscf":
        del routing["pools"]["psap-default"]
        routing["routes"][-2]["pool"] = "psap-north"
    return routing


def write_inputs(folder: Path) -> None:
    """The files that the commands name."""
    folder.mkdir()
    for setup in SETUPS:
        save(folder / f"{setup}.json", routing_for(setup))
    other = routing_for("pcscf")
    other["lists"]["local"]["entries"][2]["service"] = "urn:service:sos.fire"
    save(folder / "other.json", other)
    (folder / "list.csv").write_text("number,service\n117,police\n")
    (folder / "cells.csv").write_text("cell\n262-01-0A11\n")
    cpus = folder / "host/sys/devices/system/cpu/online"  # so that the doctor's findings are the same everywhere
    cpus.parent.mkdir(parents=True)
    cpus.write_text("0-1\n")
    wrpcap(str(folder / "call.pcap"), IP(src="10.45.0.7", dst="10.45.0.1") / UDP(dport=5060) / request("tel:110"))


def register(site: Site, folder: Path) -> None:
    contact = "Contact: <sip:alice@10.45.0.7:5060>"
    site.send_request("sip:example.net", contact, "Supported: path", method="REGISTER", to="<sip:alice@example.net>")
    forwarded = site.registrar.expect("REGISTER")
    identities = "P-Associated-URI: <sip:alice@example.net>, <tel:+4915550100123>"
    route = "Service-Route: <sip:orig@10.60.0.20;lr>"
    site.registrar.send(forwarded.answer("200 OK", contact + ";expires=3600", identities, route))
    site.caller.expect("SIP/2.0 200")
    save_message(folder / "register.sip", forwarded)


def register_with_ipsec(site: Site) -> Json:
    """Returns what the phone needs to go on."""
    phone: Any = EspPhone(site.network, "10.45.0.8", "hmac-sha-1-96/aes-cbc", sos=True)
    phone.register(site.registrar)
    pairs = [
        {"ports": pair.ports, "spis": [pair.spi, pair.outward.spi], "next_sequence": pair.outward.seq_num}
        for pair in phone.pairs
    ]
    keys = [key.hex() for key in phone.client.keys]
    return {key: getattr(phone, key) for key in ("address", "suite", "user", "port")} | {"keys": keys, "pairs": pairs}


def call(site: Site, folder: Path, call_id: str, status: str) -> None:
    """Keeps the INVITE as the callee got it, and the response as the caller got it."""
    site.send_request(
        "urn:service:sos",
        f"Contact: <sip:alice@{site.caller_address}:5060>",
        "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=262010A100000001",
        "Recv-Info: g.3gpp.current-location-discovery",
        "Accept: application/vnd.3gpp.current-location-discovery+xml",
        call_id=call_id,
        sender="<sip:alice@example.net>;tag=near",
    )
    invite = site.callee.expect("INVITE", call_id)
    site.callee.send(invite.answer(status, "Contact: <sip:desk@10.60.0.11>"))
    save_message(folder / f"{call_id}-invite.sip", invite)
    save_message(folder / f"{call_id}-response.sip", site.caller.expect(f"SIP/2.0 {status}", call_id))


def start_dns(network: Network) -> None:
    options = "--no-daemon --conf-file=/dev/null --no-resolv --no-hosts --bind-interfaces --listen-address=10.60.0.53"
    names = ("--local=/example/", "--host-record=ecscf.example,10.60.0.11")
    network.core.start("dns", "dnsmasq", *options.split(), *names)
    network.core.wait_for_listener("10.60.0.53", 53)


def join_fleet(site: Site, name: str) -> None:
    site.node.config["name"] = name
    site.node.start_dataplane(*OTHER_BOOT)
    site.node.start_control()
    wait_for("the keys", lambda: any(m["name"] == name and m["has_keys"] for m in site.sosctl("node show")["nodes"]))


def start_fleet(site: Site) -> None:
    """As edge-1, after an edge-2 has joined and left. The fleet's keys sign only what names a shared listener."""
    site.node.config["ports"][1]["addresses"].append("10.60.0.2/32")
    site.node.config["listen"][0]["shared"] = True
    site.node.config["listen"].append({"side": "core", "address": "10.60.0.2", "shared": True})
    site.start_etcd()
    site.node.config["fleet"] = {"etcd": [f"http://127.0.0.1:{ETCD_PORT}"], "canary_ms": 60000}
    join_fleet(site, "edge-2")
    site.node.control.stop(signal.SIGTERM)
    site.node.dataplane.stop(signal.SIGTERM)
    shutil.rmtree(site.state)
    join_fleet(site, "edge-1")


def record_state(network: Network, folder: Path) -> None:
    """Uses a node, and keeps what a crash of its dataplane leaves behind."""
    site = Site(network, folder.name, metrics=f"127.0.0.1:{METRICS_PORT}", dns_servers=["10.60.0.53"])
    node, facts = site.node, {}
    shutil.copytree(folder.parent / "inputs", network.folder, dirs_exist_ok=True)
    start_dns(network)
    if site.setup == "fleet":
        start_fleet(site)
    else:
        node.start_dataplane(*OTHER_BOOT)
        node.start_control()
    for line in (f"apply {site.setup}.json", "list add local 118 --force"):
        assert site.sosctl(line)["changed"]

    if site.setup == "pcscf":
        register(site, folder)
        facts["ipsec_phone"] = register_with_ipsec(site)
    for call_id in ("answered", "held"):
        call(site, folder, call_id, "200 OK")
    call(site, folder, "busy", "486 Busy Here")
    call(site, folder, "ringing", "180 Ringing")
    wait_for("the records", lambda: len(site.sosctl("calls")["calls"]) == 3)
    if site.setup == "fleet":
        node.ask("node", "rotate-key", "--force")  # so the calls above have the key before the newest
        node.ask("node", "drain", "--force")
    lines = ("config show", "config show 1", "config history", "calls", "call show answered", "registrations")
    facts["answers"] = {line: site.sosctl(line) for line in lines}
    for registration in facts["answers"]["registrations"]["registrations"]:
        del registration["expires_in_s"]
    last_saved = {"pcscf": b"sip:user", "ecscf": b"held", "fleet": b""}[site.setup]
    wait_for("the journal", lambda: last_saved in (site.state / "state.journal").read_bytes())

    node.control.stop(signal.SIGTERM)
    node.dataplane.stop()
    if site.setup == "fleet":
        records = json.loads(site.http(ETCD_PORT, "/v3/kv/range", {"key": "AA==", "range_end": "AA=="}))["kvs"]
        save(folder / "etcd.json", [{key: each[key] for key in ("key", "value")} for each in records])
        shutil.copy(site.run / "interface-eth1.json", folder)
    shutil.copytree(site.state, folder / "state", ignore=shutil.ignore_patterns("*.lock", "*-shm"))
    save(folder / "node.json", node.config | {"run_dir": "/run/sosrouter", "state_dir": "/var/lib/sosrouter"})
    save(folder / "facts.json", {"recorded_at": int(time.time()), **facts})


def shape(value: Any) -> list[str]:
    """The key paths, each once: with its type, unless it is null."""
    paths = set(key_paths(value))
    implied = {path.rpartition(" ")[0] for path in paths if " " in path} | {""}
    return sorted(paths - implied)


def tap(path: Path, exchanges: list[Json]) -> None:
    """Takes the place of a daemon's socket, passes each request on, and notes it with the keys of its reply."""
    behind = path.rename(path.with_suffix(".tapped"))

    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            with contextlib.suppress(OSError, json.JSONDecodeError):  # the daemons are killed in the end
                line = self.rfile.readline()
                reply = exchange(behind, line)
                if "error" not in json.loads(reply):
                    exchanges.append({"to": path.name, "request": json.loads(line), "keys": shape(json.loads(reply))})
                self.wfile.write(reply)

    server = socketserver.ThreadingUnixStreamServer(str(path), Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, daemon=True).start()


def first_of_each(exchanges: list[Json], ignored: set[str]) -> list[Json]:
    kept: dict[str, Json] = {}
    for each in exchanges:
        if each["request"]["command"] not in ignored:
            kept.setdefault(each["request"]["command"], each)
    return list(kept.values())


def record_interfaces(network: Network, folder: Path) -> None:
    """Starts on the recorded state, as the test will, and notes what the commands and the sockets answer."""
    site = RestoredSite(network, folder)
    site.start_for_commands()
    save_lines(folder / "metrics.txt", site.metrics())
    to_control: list[Json] = []
    to_dataplane: list[Json] = []
    tap(site.run / "control.sock", to_control)
    tap(site.run / "dataplane.sock", to_dataplane)
    commands = []
    for line in COMMANDS[site.setup]:
        before = len(to_control)
        site.prepare_for(line)
        del to_control[before:]
        answer = site.sosctl(line)
        assert "error" not in answer or line.startswith("doctor"), f"sosctl {line}: {answer}"
        keys = shape(answer)
        if line.startswith("schema"):  # of which the config keys matter
            keys = [key for key in keys if key.endswith(".type string")]
        commands.append({"line": line, "keys": keys})
    save(folder / "commands.json", commands)
    # What control only passes on is tested through control; a call cannot be released twice.
    passed_on = {"registrations", "deny-resources", "release", "locate", "trace-open", "trace-read"}
    exchanges = first_of_each(to_control, set()) + first_of_each(to_dataplane, passed_on)
    save(folder / "protocol.json", exchanges)


def check_that_all_commands_are_run(flags: set[str]) -> None:
    lines = [f"sosctl {line} " for lines in [*COMMANDS.values(), WITHOUT_JSON] for line in lines]
    commands = [each for each in flags if each.startswith("sosctl") and " --" not in each]
    if missing := [each for each in commands if not any(line.startswith(f"{each} ") for line in lines)]:
        sys.exit(f"add these to COMMANDS in record.py: {', '.join(sorted(missing))}")


def main(build: Path, version: str) -> None:
    lab.node.BUILD = build
    os.environ.pop("SUDO_USER", None)  # the history would name that user
    if version not in subprocess.check_output([build / "sosctl", "--version"], text=True).split():
        sys.exit(f"{build} is not a build of release {version}")
    if (release := HERE / version).exists():
        sys.exit(f"{release} exists, and the recording of a release must not change")
    check_that_all_commands_are_run(flags := all_flags())
    release.mkdir()
    try:
        save_lines(release / "flags.txt", flags)
        write_inputs(release / "inputs")
        for setup in SETUPS:
            (release / setup).mkdir()
            for step in (record_state, record_interfaces):
                with Network() as network:
                    step(network, release / setup)
    except BaseException:
        shutil.rmtree(release)
        raise


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2])
