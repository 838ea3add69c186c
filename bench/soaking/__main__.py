"""Runs mixed traffic through the real binaries with 5 % loss, while members, control and the dataplane are killed."""

import argparse
import asyncio
import json
import statistics
import sys
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor

from lab.network import Network, wait_for
from lab.node import Json

from .phones import Call, Phones
from .saboteur import Saboteur

MOST_GROWTH_KIB = 4096
OUTCOMES = {"200": "answered", "380": "redirected"}
Records = defaultdict[str, list[Json]]  # by Call-ID


def summary(counts: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def spread(seconds: list[float]) -> str:
    return f"median {statistics.median(seconds):.2f} s, longest {max(seconds):.2f} s" if seconds else "none"


def records_of(saboteur: Saboteur, most: int) -> Records:
    wait_for("control to store the records", lambda: not saboteur.node.ask("status")["records_waiting"])
    recorded = defaultdict(list)
    for record in saboteur.node.ask("calls", "--limit", most)["calls"]:
        if not record["test"]:
            recorded[record["call_id"]].append(record)
    return recorded


def agrees(record: Json, call: Call) -> bool:
    # A record with a late answer says that the phone was sent a 380 and then a 200. The 380 may have been lost.
    if record["late_answer"] and call.outcome == "200":
        return record["status"] == 380 and record["confirmed"] is True
    # These phones acknowledge every 200, and hang up.
    return (record["outcome"], str(record["status"])) == (OUTCOMES.get(call.outcome), call.outcome) and (
        call.outcome != "200" or record["confirmed"] is True
    )


def account_of(call: Call, records: list[Json], saboteur: Saboteur) -> str:
    """What the phone saw and what was broken meanwhile, in seconds from the call's start, and then its records."""
    nearby = [(at, event) for at, event in saboteur.story if -15 < at - call.started < 35]
    lines = [f"{at - call.started:8.3f} {event}" for at, event in sorted(call.story + nearby)]
    return "\n".join([call.call_id, *lines, *(f"  {json.dumps(record)}" for record in records)])


def judge_calls(calls: list[Call], recorded: Records, saboteur: Saboteur) -> list[str]:
    fates = Counter(OUTCOMES.get(call.outcome, "LOST") for call in calls)
    waits = [call.ended - call.started for call in calls if call.outcome in OUTCOMES]
    print(f"{len(calls)} emergency calls: {summary(fates)}; {sum(call.hung_up for call in calls)} BYEs answered")
    print(f"  to the final response: {spread(waits)}")
    print(f"  {sum(call.reconnections > 0 for call in calls)} phones lost their connection, and made a new one")
    if slowest := max(calls, key=lambda call: call.ended - call.started, default=None):
        print(f"  the slowest was {account_of(slowest, recorded[slowest.call_id], saboteur)}")
    return [
        f"an emergency call was lost: {account_of(call, recorded[call.call_id], saboteur)}"
        for call in calls
        if call.outcome not in OUTCOMES
    ]


def judge_records(calls: list[Call], recorded: Records, saboteur: Saboteur) -> list[str]:
    faults = [
        f"a call lacks its one true record: {account_of(call, recorded[call.call_id], saboteur)}"
        for call in calls
        if [agrees(record, call) for record in recorded[call.call_id]] != [True]
    ]
    late = sum(record["late_answer"] for records in recorded.values() for record in records)
    print(f"call records: {len(calls) - len(faults)} agree, {len(faults)} do not; {late} show a 200 after the 380")
    strangers = recorded.keys() - {call.call_id for call in calls}
    return faults + [f"{call_id} has a record, but was no emergency call" for call_id in strangers]


def judge_memory(saboteur: Saboteur) -> list[str]:
    faults = []
    for name, samples in saboteur.memory.items():
        settled = samples[len(samples) // 4 :]
        if len(settled) < 2:
            print(f"memory of {name}: the run was too short to tell")
            continue
        print(f"memory of {name} over the last 3/8 of the run: from {settled[0]} to {settled[-1]} KiB")
        faults += [f"the memory of {name} grows: {samples}"] if settled[-1] > settled[0] + MOST_GROWTH_KIB else []
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(prog="sudo bench/soak", description=__doc__)
    parser.add_argument("--seconds", type=int, default=900, help="for how long calls start (default: 900)")
    parser.add_argument("--rate", type=int, default=10, help="of emergency calls, calls and REGISTERs (default: 10/s)")
    parser.add_argument("--driver", choices=["af_packet", "af_xdp"], default="af_packet")
    parser.add_argument("--sanitized", action="store_true", help="do not judge memory, most of which is a sanitizer's")
    options = parser.parse_args()
    if min(options.seconds, options.rate) < 1:
        parser.error("--seconds and --rate are at least 1")

    with Network() as network, ThreadPoolExecutor() as threads:
        saboteur, phones = Saboteur(network, options.driver), Phones(network.phones)
        print(f"Soaking for {options.seconds} s", flush=True)
        sabotage = threads.submit(saboteur.run, options.seconds)
        try:
            asyncio.run(phones.run(options.seconds, options.rate))
        finally:
            saboteur.stopping.set()
        sabotage.result()

        print(summary(saboteur.dealt))
        print(f"  from SIGKILL to routing: {spread(saboteur.restarts)}")
        for name, calls in (("ordinary calls", phones.ordinary), ("REGISTERs", phones.registrations)):
            print(f"{len(calls)} {name}: {summary(Counter(f'with {call.outcome}' for call in calls))}")
        recorded = records_of(saboteur, 10 * len(phones.emergency))
        faults = judge_calls(phones.emergency, recorded, saboteur)
        faults += judge_records(phones.emergency, recorded, saboteur)
        faults += [] if options.sanitized else judge_memory(saboteur)
    print("\n".join(faults[:20] + [f"FAILED: {len(faults)} faults" if faults else "passed"]))
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
