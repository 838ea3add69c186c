"""Shows that the simulator can fail: it must notice each of these changes to a scratch copy of the engine."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
SEEDS = 300

# What is broken; the file under dataplane/engine/, the text there and what takes its place; the complaint that must come.
BREAKS = [
    (
        "a request to a member is not repeated",
        "proxy/client_transaction.cpp",
        "retransmit_.start(reliable, now, t1_);",
        "retransmit_.start(true, now, t1_);",
        "though a member was working",
    ),
    (
        "a CANCEL that had to wait is forgotten",
        "proxy/client_transaction.cpp",
        "cancel_ == Cancel::waiting ? start_cancel(now)",
        "false ? start_cancel(now)",
        "left ringing",
    ),
    (
        "a failure gets no ACK",
        "proxy/client_transaction.cpp",
        "invite_ && status >= 300 ? Send::ack",
        "false ? Send::ack",
        "without an ACK",
    ),
    (
        "a member that dies while it rings is waited for",
        "failover/deadlines.cpp",
        "member->state->health().is_gone(now)",
        "false",
        "member that had died",
    ),
    (
        "members that stall use up all the time",
        "failover/deadlines.cpp",
        "std::min(timeout, left / 2)",
        "timeout",
        "though a member was working",
    ),
    (
        "a member behind a dead IBCF counts as tried",
        "role/pool_targets.cpp",
        "!died_at_ibcf(a, target.ibcf)",
        "!died_at_ibcf(a, nullptr)",
        "though a member was working",
    ),
    (
        "our 380 is not repeated",
        "proxy/server_transaction.h",
        "retransmit_.start(reliable, now, t1);",
        "retransmit_.stop();",
        "got no final response",
    ),
    (
        "a cancelled call is not recorded",
        "failover/race.cpp",
        "report(outcome, sink_, counters_);",
        "if (status != 487) report(outcome, sink_, counters_);",
        "has no record",
    ),
    (
        "there is no deadline for the setup",
        "failover/race.cpp",
        "= give_up_deadline(transaction, now);",
        "= now + std::chrono::minutes(1);",
        "waited",
    ),
    (
        "after a restart a 503 goes to the phone",
        "failover/stateless_proxy.cpp",
        "if (calls_for_redirect(relayed)) {",
        "if (false) {",
        "ended with 503",
    ),
    (
        "a transaction never lets go of its snapshot",
        "failover/transaction_table.cpp",
        "transaction.snapshot->unpin(worker_);",
        "transaction.snapshot->is_pinned();",
        "state is left",
    ),
    (
        "health is ignored",
        "failover/selection.cpp",
        "if (health.down != 0 && !trial) {",
        "if (false && !trial) {",
        "had long been down",
    ),
]


def first_complaint(copy: Path, wanted: str) -> str:
    """Empty if the simulator has no such complaint."""
    subprocess.run(["ninja", "--quiet", "-C", "build", "tests/simulate"], cwd=copy, check=True, stdout=sys.stderr)
    command = ["build/tests/simulate", str(SEEDS)]
    with subprocess.Popen(command, cwd=copy, stdout=subprocess.PIPE, text=True) as simulator:
        found = next((line for line in simulator.stdout or [] if line.startswith("seed") and wanted in line), "")
        simulator.kill()
    return re.sub(r" \[.*\n", "", found)


def main() -> int:
    unnoticed = 0
    with tempfile.TemporaryDirectory(prefix="sosbreaks-") as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder) / "copy", ignore=shutil.ignore_patterns("build", ".git")))
        setup = ["meson", "setup", "build", "-Dtests=true", "-Doptimization=0", "-Dwerror=false"]
        subprocess.run(setup, cwd=copy, check=True, stdout=subprocess.DEVNULL)
        for what, name, old, new, wanted in BREAKS:
            file = copy / "dataplane/engine" / name
            sound = file.read_text()
            if sound.count(old) != 1:
                sys.exit(f"dataplane/engine/{name} has changed; update the break '{what}'")
            file.write_text(sound.replace(old, new))
            complaint = first_complaint(copy, wanted)
            file.write_text(sound)
            unnoticed += not complaint
            print(f"{what}: {complaint or 'NOT NOTICED'}", flush=True)
    print(f"{len(BREAKS) - unnoticed} of {len(BREAKS)} breaks were noticed")
    return 1 if unnoticed else 0


if __name__ == "__main__":
    sys.exit(main())
