"""Shows that the simulator can fail: it must notice each of these changes to a scratch copy of the engine.

Usage: breaks.py BUILD [WORDS], where BUILD has an up-to-date tests/simulate. WORDS picks breaks by name.
"""

import json
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
ENGINE = ROOT / "dataplane/engine"
SEEDS = 2000

# What is broken; the .cpp file under dataplane/engine/, the text there and what takes its place;
# the complaint that must come.
BREAKS = [
    (
        "a request to a member is not repeated",
        "proxy/client_transaction.cpp",
        "reliable_ = reliable;\n  retransmit_.start(reliable, now, t1_);",
        "reliable_ = reliable;",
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
        "transaction.route->via == nullptr || history.is_full()",
        "transaction.route->via == nullptr || !history.is_full()",
        "though a member was working",
    ),
    (
        "our 380 is not repeated",
        "failover/server_side.cpp",
        "on_final_response_sent(status, transaction.reply_to.is_stream(), now);",
        "on_final_response_sent(status, true, now);",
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
    (
        "a 482 is relayed like any other failure",
        "failover/stateful_proxy.cpp",
        "RaceEvent::final_failure : RaceEvent::merged_request;",
        "RaceEvent::final_failure : RaceEvent::final_failure;",
        "ended with 482",
    ),
    (
        "a failure ends the attempts that may still answer",
        "failover/race.cpp",
        "if (may_relay && !transaction.has_live_attempt()) return",
        "if (may_relay) return",
        "alone would have completed it",
    ),
    (
        "a slow attempt is cancelled when the next one starts",
        "failover/race.cpp",
        "if (attempt != nullptr && !was_hurried(transaction, *attempt, now)) Blame::on_miss(transaction, *attempt);",
        "cancel_all_but(transaction, nullptr, now);",
        "alone would have completed it",
    ),
    (
        "a late answer is left out of the record",
        "failover/race.cpp",
        "    sink_.record(outcome_of(transaction));\n    transaction.checkpoint",
        "transaction.checkpoint",
        "its record does not say so",
    ),
    (
        "a record has another status than the phone got",
        "failover/race.cpp",
        "conclude(transaction, race.held_status, now);",
        "conclude(transaction, 480, now);",
        "but its record says",
    ),
    (
        "a call counts as confirmed without an ACK",
        "failover/race.cpp",
        "return stop_awaiting_ack(transaction, false);",
        "return stop_awaiting_ack(transaction, true);",
        "but no ACK came",
    ),
    (
        "the 2xx is not repeated",
        "failover/server_side.cpp",
        "repeats_answer = transaction.race.state == RaceState::unconfirmed;",
        "repeats_answer = false;",
        "got no final response",
    ),
    (
        "pending calls are not saved",
        "failover/stateful_proxy.cpp",
        "transaction->checkpoint.wanted = own.marks.new_call;",
        "",
        "got no final response",
    ),
    (
        "a request for the phone ignores its new flow",
        "pcscf/terminating.cpp",
        "phone = call->phone;",
        "",
        "never got the BYE",
    ),
    (
        "one caller can mark a member down",
        "failover/blame.cpp",
        "member->state->unproven().add(caller_of(transaction));",
        "Health::misses_to_go_down;",
        "was healthy",
    ),
    (
        "test calls count for health",
        "failover/blame.cpp",
        "transaction.is_emergency() && !attempt.target.preloaded;",
        "!attempt.target.preloaded;",
        "was healthy",
    ),
]


def compile_broken(build: Path, file: Path, text: str, scratch: Path) -> Path:
    """Compiles the unit of the build that holds `file`, with `text` in that file's place."""
    broken = scratch / file.name
    broken.write_text(text)
    for entry in json.loads((build / "compile_commands.json").read_text()):
        unit = (build / entry["file"]).resolve()
        includes = [unit] if unit == file else []
        if "-unity" in unit.name:
            includes = [(build / name).resolve() for name in re.findall(r"#include<(.*)>", unit.read_text())]
        if file in includes and "tests/" not in entry["output"]:
            source = scratch / "unit.cpp"
            source.write_text("".join(f"#include<{broken if each == file else each}>\n" for each in includes))
            command = shlex.split(entry["command"].split(" -MD ")[0])
            subprocess.run([*command, "-O0", "-w", "-c", source, "-o", scratch / "unit.o"], cwd=build, check=True)
            return scratch / "unit.o"
    sys.exit(f"{build} does not compile {file}")


def link_simulator(build: Path, unit: Path) -> Path:
    """The linker takes `unit` first, and so leaves the sound one in its library."""
    commands = subprocess.check_output(["ninja", "-t", "commands", "-s", "tests/simulate"], cwd=build, text=True)
    command = shlex.split(commands)
    at = command.index("-o") + 1
    command[at : at + 1] = [str(unit.with_name("simulate")), str(unit)]
    subprocess.run(command, cwd=build, check=True)
    return unit.with_name("simulate")


def first_complaint(simulator: Path, wanted: str) -> str:
    """Empty if the simulator has no such complaint."""
    with subprocess.Popen([simulator, str(SEEDS)], cwd=ROOT, stdout=subprocess.PIPE, text=True) as run:
        found = next((line for line in run.stdout or [] if line.startswith("seed") and wanted in line), "")
        run.kill()
    return re.sub(r" \[.*\n", "", found)


def main() -> int:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    build = Path(sys.argv[1]).resolve()
    chosen = [each for each in BREAKS if " ".join(sys.argv[2:]) in each[0]]
    for what, name, old, _, _ in chosen:
        if (ENGINE / name).read_text().count(old) != 1:
            sys.exit(f"dataplane/engine/{name} has changed; update the break '{what}'")
    noticed = 0
    for what, name, old, new, wanted in chosen:
        with tempfile.TemporaryDirectory(prefix="sosbreaks-") as scratch:
            unit = compile_broken(build, ENGINE / name, (ENGINE / name).read_text().replace(old, new), Path(scratch))
            complaint = first_complaint(link_simulator(build, unit), wanted)
        noticed += bool(complaint)
        print(f"{what}: {complaint or 'NOT NOTICED'}", flush=True)
    print(f"{noticed} of {len(chosen)} breaks were noticed")
    return 0 if noticed == len(chosen) else 1


if __name__ == "__main__":
    sys.exit(main())
