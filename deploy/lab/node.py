"""A sosrouter node in the lab: its two daemons, and sosctl."""

import json
import os
import secrets
import socket
import subprocess
from pathlib import Path
from typing import Any

from .network import ROOT, Argument, Host, LabError, Network, Process, wait_for

BUILD = ROOT / "build"
DATAPLANE = Path(os.environ.get("SOS_DATAPLANE", BUILD / "sosrouter-dataplane"))  # tests/races has another build
Json = dict[str, Any]


def example_routing(*members: str, **pool: Any) -> Json:
    """deploy/examples/routing.json with these E-CSCFs, preferred in this order."""
    routing: Json = json.loads((ROOT / "deploy/examples/routing.json").read_text())
    routing["pools"]["ecscf"] = {"members": [{"uri": uri, "priority": n} for n, uri in enumerate(members, 1)], **pool}
    return routing


def ecscf_routing() -> Json:
    routing: Json = json.loads((ROOT / "deploy/examples/routing-ecscf.json").read_text())
    return routing


def free_port(preferred: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        if preferred == 0:
            raise
        return free_port(0)


class Node:
    """Runs on deploy/examples/node.json, with IPv6 on the core side too, and with `settings` on top."""

    dataplane: Process
    control: Process

    def __init__(self, network: Network, driver: str = "af_packet", host: Host | None = None, **settings: Any):
        self.network = network
        self.host = host or network.router
        self.folder = network.folder / host.name if host else network.folder
        self.folder.mkdir(exist_ok=True)
        self.config: Json = json.loads((ROOT / "deploy/examples/node.json").read_text().replace("af_packet", driver))
        self.config["ports"][1]["addresses"].append("fd60::1/64")
        self.config["listen"].append({"side": "core", "address": "fd60::1"})
        self.run_dir = network.run_folder / self.host.role
        self.config.update(run_dir=str(self.run_dir), state_dir=str(self.folder / "state"), **settings)

    def add_console(self, token: str = "", port: int = 0) -> "Node":
        """On this machine's loopback, at `port` if that is free. Call it before control starts."""
        self.token = token or secrets.token_hex(12)
        (self.folder / "token").write_text(self.token + "\n")
        self.config["console"] = {"listen": f"127.0.0.1:{free_port(port)}", "token_file": str(self.folder / "token")}
        self.console_url = f"http://{self.config['console']['listen']}/"
        return self

    def _start(self, program: str, binary: Path, *wrapper: str) -> Process:
        path = self.folder / "node.json"
        path.write_text(json.dumps(self.config))
        # Control needs only Unix sockets. Outside the namespace, a browser can reach its console.
        start = self.network.start if program == "sosrouter-control" and "console" in self.config else self.host.start
        process = start(program, *wrapper, binary, "--node", path)
        process.wait_for_output("is running")
        return process

    def start_dataplane(self, *wrapper: str, binary: Path = DATAPLANE) -> None:
        self.dataplane = self._start("sosrouter-dataplane", binary, *wrapper)

    def start_control(self, *wrapper: str) -> None:
        self.control = self._start("sosrouter-control", BUILD / "sosrouter-control", *wrapper)

    def start(self, routing: Json | None = None) -> "Node":
        self.start_control()
        self.start_dataplane()
        if routing is not None:
            self.apply(routing)
        return self

    def sosctl(self, *words: Argument) -> "subprocess.CompletedProcess[str]":
        return subprocess.run(
            [str(BUILD / "sosctl"), "--run-dir", self.config["run_dir"], *map(str, words)],
            capture_output=True,
            text=True,
            timeout=120,
        )

    def ask(self, *words: Argument) -> Json:
        """The JSON of a sosctl command that must succeed."""
        done = self.sosctl("--json", *words)
        if done.returncode != 0:
            raise LabError(f"sosctl {' '.join(map(str, words))}: {done.stdout}{done.stderr}")
        result: Json = json.loads(done.stdout)
        return result

    def apply(self, routing: Json) -> Json:
        """Uses --force, since tests replace members in ways that the guards would refuse."""
        path = self.folder / "routing.json"
        path.write_text(json.dumps(routing))
        return self.ask("apply", path, "--force")

    def counter(self, name: str) -> int:
        return int(self.ask("counters")[name])

    def wait_for_record(self, call_id: str, **wanted: Any) -> Json:
        """Until the call has exactly one record, and that has these values."""
        records: list[Json] = []

        def is_stored() -> bool:
            records[:] = [record for record in self.ask("calls")["calls"] if record["call_id"] == call_id]
            return [wanted.items() <= record.items() for record in records] == [True]

        try:
            wait_for(f"one record of {call_id} with {wanted}", is_stored)
        except LabError as error:
            raise LabError(f"{error}; there are {records}") from None
        return records[0]

    def member(self, uri: str) -> Json:
        members: list[Json] = [member for pool in self.ask("status")["pools"] for member in pool["members"]]
        return next(member for member in members if member["uri"] == uri)

    def wait_for_member(self, uri: str, **wanted: Any) -> None:
        wait_for(f"{uri} to be {wanted}", lambda: wanted.items() <= self.member(uri).items())
