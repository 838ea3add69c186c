"""What record.py and tests/e2e/test_upgrade.py share: starting a node on a recording, and listing its interfaces."""

import http.client
import json
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path
from typing import Any, Iterator

import lab.node
from lab.network import Argument, Network, wait_for
from lab.node import Json, Node
from lab.peer import Peer, request
from lab.sipp import start_ecscf

FAKETIME = "/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1"
SETUPS = ("pcscf", "ecscf", "fleet")
ETCD_PORT, METRICS_PORT = 2379, 9464
TEST_MEMBER = "10.60.0.12"  # takes the test calls, and answers probes
JSON_TYPES = {dict: "object", list: "array", str: "string", bool: "boolean", int: "integer", float: "number"}


class Site:
    """A node in one of the SETUPS, with a caller on one side and the next hop on the other."""

    def __init__(self, network: Network, setup: str, **settings: Any):
        self.network, self.setup = network, setup
        self.node = Node(network, **settings)
        self.state, self.run = (Path(self.node.config[key]) for key in ("state_dir", "run_dir"))
        host, self.caller_address = (network.core, "10.60.0.13") if setup == "ecscf" else (network.phones, "10.45.0.7")
        self.caller = Peer.connect(host, self.caller_address)
        self.callee = Peer.connect(network.core, "10.60.0.11")
        self.registrar = Peer.connect(network.core, "10.60.0.20")

    def send_request(self, uri: str, *headers: str, **options: Any) -> None:
        """From the caller."""
        self.caller.send(request(uri, *headers, via=f"UDP {self.caller_address}:5060;rport", **options))

    def http(self, port: int, path: str, body: Json | None = None) -> str:
        with self.network.router.entered():
            connection = http.client.HTTPConnection("127.0.0.1", port, timeout=15)
            connection.request("POST" if body else "GET", path, json.dumps(body) if body else None)
            response = connection.getresponse()
            text = response.read().decode()
        assert response.status == 200, text
        return text

    def start_etcd(self) -> None:
        url = f"http://127.0.0.1:{ETCD_PORT}"
        options = f"--listen-client-urls {url} --advertise-client-urls {url} --heartbeat-interval 20"
        etcd = self.network.router.start("etcd", "etcd", *options.split(), "--election-timeout", "200")
        etcd.wait_for_output("ready to serve client requests")

    def sosctl(self, line: str) -> Any:
        """The JSON that a command prints. It runs in the lab's folder, so that no full path gets into a recording."""
        words: list[Argument] = [lab.node.BUILD / "sosctl", "--run-dir", self.run, "--json", *line.split()]
        host = self.network.phones if line.startswith("test-call") else self.network.router
        done = subprocess.run(host.command(*words), cwd=self.network.folder, capture_output=True, timeout=60)
        assert done.stdout, f"sosctl {line}: {done.stderr.decode()}"
        return json.loads(done.stdout)

    def metrics(self) -> set[str]:
        """Each metric with its type, and with each value of each label."""
        text = self.http(METRICS_PORT, "/metrics")
        found = set(re.findall(r"^# TYPE (sosrouter_.*)", text, re.M))
        for name, labels in re.findall(r"^(sosrouter_\w+)\{(.*)\}", text, re.M):
            found |= {f"{name} {label}" for label in re.sub(r"version=.*?(,|$)", r"version\1", labels).split(",")}
        return {line.replace('"', "") for line in found}


class RestoredSite(Site):
    """On a copy of what a release left in `folder`. It is not started."""

    def __init__(self, network: Network, folder: Path, **settings: Any):
        super().__init__(network, folder.name)
        self.folder = folder
        self.facts = self.load("facts.json")
        self.node.config = self.load("node.json") | {"run_dir": str(self.run), "state_dir": str(self.state)} | settings
        shutil.copytree(folder / "state", self.state)
        shutil.copytree(folder.parent / "inputs", network.folder, dirs_exist_ok=True)
        if self.setup == "fleet":
            self.start_etcd()
            for record in self.load("etcd.json"):
                self.http(ETCD_PORT, "/v3/kv/put", record)

    def load(self, name: str) -> Any:
        return json.loads((self.folder / name).read_text())

    def start(self) -> Node:
        """The daemons' wall clock goes on from the end of the recording, so nothing in it has expired."""
        offset = self.facts["recorded_at"] + 2 - int(time.time())
        faked = ["env", f"LD_PRELOAD={FAKETIME}", f"FAKETIME={offset:+}"]
        faked += ["FAKETIME_DONT_FAKE_MONOTONIC=1", "FAKETIME_FORCE_MONOTONIC_FIX=0"]
        self.node.start_dataplane(*faked)
        self.node.start_control(*faked)
        if self.setup == "fleet":
            wait_for("the node to join", lambda: any(self.is_live(each) for each in self.sosctl("node show")["nodes"]))
        return self.node

    @staticmethod
    def is_live(member: Json) -> bool:
        return bool(member["address"] and member["has_keys"] and member["version"])

    def start_for_commands(self) -> None:
        """With a member that is up, since `status` says more about one."""
        start_ecscf(self.network, TEST_MEMBER, trace=False)
        self.start().wait_for_member(f"sip:{TEST_MEMBER}", state="up")
        if self.setup == "fleet":
            wait_for("the alarm about edge-2", lambda: bool(self.sosctl("status")["alarms"]))

    def prepare_for(self, command: str) -> None:
        """Two commands act on something that is under way. Takes sosctl's words, or the protocol's name."""
        if "deny-resources" in command:
            self.send_request("tel:112", call_id="denied")
            self.callee.send(self.callee.expect("INVITE", "denied").answer("180 Ringing"))
            self.caller.expect("SIP/2.0 180", "denied")
        elif "abort" in command:
            change = ("--run-dir", self.run, "list", "add", "local", "116")
            self.network.router.start("rollout", lab.node.BUILD / "sosctl", *change)
            wait_for("the rollout", lambda: bool(self.sosctl("node show")["rollout"]))


def exchange(path: Path, line: bytes) -> bytes:
    """One request of the control protocol, and its reply."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(30)
        connection.connect(str(path))
        connection.sendall(line)
        return connection.makefile("rb").readline()


def key_paths(value: Any, path: str = "") -> Iterator[str]:
    """Such as `.pools[].name` and `.pools[].name string`. A null has only the first form: it may become any type."""
    yield path
    if value is not None:
        yield f"{path or '.'} {JSON_TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, item in value.items():
            yield from key_paths(item, f"{path}.{key}")
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]")


def flags(program: str, *command: Argument) -> Iterator[str]:
    """Each command of a program, alone and with each of its flags, as --help lists them."""
    words = [str(lab.node.BUILD / program), *map(str, command), "--help"]
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, timeout=30)
    options, _, subcommands = done.stdout.split("\nExample")[0].partition("\nSubcommands:\n")
    name = " ".join([program, *map(str, command)])
    yield name
    for flag in re.findall(r"(?:^  (?:-\w,)?|^[Uu]sage: \S+ \[?)(--[\w-]+)", options, re.M):
        yield f"{name} {flag}"
    for subcommand in re.findall(r"^  ([\w-]+)", subcommands, re.M):
        yield from flags(program, *command, subcommand)


def all_flags() -> set[str]:
    return {line for program in ("sosctl", "sosrouter-control", "sosrouter-dataplane") for line in flags(program)}
