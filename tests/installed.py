"""For tests/package: starts an installed sosrouter as its units would, and routes an emergency call through it.

Usage: installed.py ROOT UNIT_FOLDER [--configure]      Without --configure it must find its config and records.
"""

import http.client
import json
import signal
import subprocess
import sys
from pathlib import Path

from lab.network import Network, wait_for
from lab.service import confined, setting
from lab.sipp import start_ecscf, start_phone

TOKEN = "only-for-this-test"
root, units, configure = Path(sys.argv[1]), sys.argv[2].lstrip("/"), "--configure" in sys.argv


def unit_of(daemon):
    return root / units / f"sosrouter-{daemon}.service"


def start(network, daemon):
    unit = unit_of(daemon)
    wrapper = confined(setting("User", unit)[0], setting("SupplementaryGroups", unit), unit)
    process = network.router.start(daemon, "chroot", root, *wrapper, *setting("ExecStart", unit))
    process.wait_for_output("is running")
    return process


def sosctl(*words):
    """As an operator who is not root, but in the group."""
    operator = ["chroot", "--userspec=nobody:sosctl", root, programs / "sosctl", "--json"]
    return json.loads(subprocess.run([*operator, *words], stdout=subprocess.PIPE, check=True).stdout)


programs = Path(setting("ExecStart", unit_of("control"))[0]).parent
examples = programs.parent / "share/sosrouter/examples"
if configure:
    node = json.loads((root / examples.relative_to("/") / "node.json").read_text())
    (root / "etc/sosrouter").mkdir(exist_ok=True)
    (root / "etc/sosrouter/console-token").write_text(TOKEN)
    node["console"] = {"listen": "127.0.0.1:8112", "token_file": "/etc/sosrouter/console-token"}
    (root / "etc/sosrouter/node.json").write_text(json.dumps({**node, "control_group": "sosctl"}))

with Network() as network:
    start_ecscf(network, "10.60.0.11")
    daemons = [start(network, "dataplane"), start(network, "control")]
    if configure:
        sosctl("apply", examples / "routing.json")
    assert start_phone(network, "112").finish() == (1, 0), daemons[0].output()
    wait_for("the call records", lambda: sosctl("calls")["total"] == (1 if configure else 2))
    assert sosctl("status")["config_version"] == 1
    for path in ("/", "/map.js", "/leaflet/leaflet.js", "/api/v1/calls"):
        with network.router.entered():
            console = http.client.HTTPConnection("127.0.0.1", 8112, timeout=10)
            console.request("GET", path, headers={"Authorization": f"Bearer {TOKEN}"})
        assert console.getresponse().status == 200, path
    assert [daemon.stop(signal.SIGTERM) for daemon in daemons] == [0, 0]
print(f"a call to 112 was answered, through {programs}/sosrouter-dataplane")
