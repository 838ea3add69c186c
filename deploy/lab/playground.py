"""The lab that `deploy/demo --keep` leaves running. docs/tutorial.md is written for it."""

import random
import secrets
import shlex
import time

from .chain import build_chain, pcscf_routing
from .network import ROOT, Network, Process
from .node import BUILD, Json, Node, ecscf_routing
from .sipp import start_ecscf
from .trickle import call_from_somewhere, start_core

PSAPS = {"west": "10.60.0.11", "north": "10.60.0.12", "east": "10.60.0.13", "default": "10.60.0.20"}
SHELL_FILE = BUILD / "lab.sh"
INTRODUCTION = """
The lab is running, with a call every few seconds. Ctrl-C ends it.

  phones --- edge-1 (P-CSCF) --- ecscf1, ecscf2 --- PSAPs west, north, east, default

The consoles, which both take the token {token}:

  edge-1  {pcscf}
  ecscf1  {ecscf}    (it has the map)

In another terminal, in this folder:

  sudo -s
  . build/lab.sh
  sosctl status
  dial 112 --position 53.5,9.7
  freeze ecscf1; dial 112; thaw ecscf1
  sosctl calls --limit 5

docs/tutorial.md goes on from there.
"""


def routing_without_areas() -> Json:
    routing = ecscf_routing()
    del routing["areas"]
    default = {"kind": "psap", "members": [{"uri": f"sip:default@{PSAPS['default']}"}]}
    return routing | {"pools": {"default": default}, "routes": [{"service": "urn:service:sos", "pool": "default"}]}


def shell_text(network: Network, pcscf: Node, ecscf: Node, parts: dict[str, Process]) -> str:
    """Once the lab's folder is gone, its process ids may be those of others, so no signal is sent."""
    cases = "".join(f'    {name}) kill "$1" {process.child.pid} ;;\n' for name, process in parts.items())
    return f"""# Written by deploy/demo --keep, for a root shell.
export PATH={shlex.quote(str(BUILD))}:$PATH SOSROUTER_RUN_DIR={pcscf.run_dir} ECSCF={ecscf.run_dir}
dial() {{
  ip netns exec {network.phones.name} sosctl test-call 10.45.0.1 --real-emergency-call --dial "$@"
}}
signal_in_lab() {{
  [ -d {network.folder} ] || {{ echo "the lab has ended" >&2; return 1; }}
  case $2 in
{cases}    *) echo "name one of: {" ".join(parts)}" >&2; return 2 ;;
  esac
}}
freeze() {{ signal_in_lab -STOP "$1"; }}
thaw() {{ signal_in_lab -CONT "$1"; }}
"""


def start(network: Network) -> tuple[Node, Node, dict[str, Process]]:
    """Returns the P-CSCF, the first E-CSCF, and the processes that can be frozen."""
    parts = {name: start_ecscf(network, at, trace=False, lasts=True).process for name, at in PSAPS.items()}
    pcscf, ecscfs = build_chain(network)
    token = secrets.token_hex(12)
    pcscf.add_console(token, 8112)
    ecscfs[0].add_console(token, 8113)
    for ecscf in ecscfs:
        ecscf.start(routing_without_areas())
        ecscf.ask("area", "import", ROOT / "deploy/examples/districts.geojson", "--routes")
        parts[ecscf.config["name"]] = ecscf.dataplane
    routing = pcscf_routing()
    routing["pools"]["core"] = {"members": [{"uri": start_core(network)}]}
    pcscf.start(routing)
    for member in routing["pools"]["ecscf"]["members"]:
        pcscf.wait_for_member(member["uri"], state="up", has_answered=True)
    return pcscf, ecscfs[0], parts


def run() -> None:
    """Until it is interrupted."""
    with Network() as network:
        pcscf, ecscf, parts = start(network)
        text = shell_text(network, pcscf, ecscf, parts)
        try:
            SHELL_FILE.write_text(text)
            print(INTRODUCTION.format(token=pcscf.token, pcscf=pcscf.console_url, ecscf=ecscf.console_url), flush=True)
            while True:
                call_from_somewhere(network)
                time.sleep(random.uniform(0.5, 4))
        finally:
            if SHELL_FILE.exists() and SHELL_FILE.read_text() == text:  # a later lab may have written its own
                SHELL_FILE.unlink()
