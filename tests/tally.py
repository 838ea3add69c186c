"""Adds up JUnit reports into the line that ends tests/run. Exits with 1 unless all is well."""

import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def outcome(case):
    if case.find("failure") is not None or case.find("error") is not None:
        return "failed"
    return "skipped" if case.find("skipped") is not None else "passed"


total = Counter()
for report in map(Path, sys.argv[1:]):
    counts = Counter(map(outcome, ElementTree.parse(report).iter("testcase")) if report.exists() else [])
    if not counts["failed"] and (not counts["passed"] or Path(f"{report}.failed").exists()):
        print(f"{report.stem}: the suite itself failed")
        counts["failed"] = 1
    total += counts
if total["skipped"]:
    print(f"{total['skipped']} skipped")
print(f"{total['passed']} passed, {total['failed']} failed")
sys.exit(total["failed"] > 0)
