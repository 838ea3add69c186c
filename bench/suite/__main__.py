import argparse
import os
import signal
import sys
from pathlib import Path

from lab.network import ROOT, LabError

from . import areas, capacity, faults, protected, scaling, sipp_calls, stages, traffic, tuning
from .results import Results

PARTS = {
    "stages": stages.each_stage,
    "instructions": stages.instructions,
    "scale": stages.at_scale,
    "areas": areas.country,
    "calls": traffic.whole_calls,
    "sipp": sipp_calls.steady_calls,
    "policy": sipp_calls.calls_with_rx,
    "capacity": capacity.capacity,
    "workers": scaling.two_workers,
    "streams": scaling.two_stream_threads,
    "ipsec": protected.protected_calls,
    "ordinary": traffic.ordinary_messages,
    "storm": traffic.register_storm,
    "tcp-storm": traffic.tcp_storm,
    "curves": traffic.curves,
    "failover": faults.failover,
    "connections": faults.connections,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="bench/run", description="Measures sosrouter beside its peers. Keep the machine quiet meanwhile."
    )
    parser.add_argument("--only", nargs="*", choices=PARTS, default=list(PARTS), help="run only these parts")
    parser.add_argument("--sweep", action="store_true", help="also try node.json's settings, and recommend some")
    parser.add_argument("--short", action="store_true", help="only show that the suite works")
    parser.add_argument("--output", type=Path, default=ROOT / "build/report", metavar="DIR", help="for the report")
    options = parser.parse_args()
    if len(os.sched_getaffinity(0)) < 2:
        parser.error("it needs two CPUs: one for the generator, and one for the router")
    from . import report  # only now, so that --help needs no matplotlib

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    parts = [PARTS[name] for name in options.only] + [tuning.sweep] * options.sweep
    results = Results(options.short)
    try:
        for number, part in enumerate(parts, 1):
            print(f"[{number}/{len(parts)}] {part.__doc__}", flush=True)
            part(results)
    except LabError as error:
        print(f"The benchmark failed: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        report.write(results, options.output)
    print(f"The report is {options.output / 'report.md'}")
    return 0


sys.exit(main())
