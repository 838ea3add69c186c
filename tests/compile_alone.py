"""Compiles each source file by itself. A unity build joins many files, and so hides a missing #include.

Usage: compile_alone.py BUILD_DIR, where meson has set up BUILD_DIR with -Dunity=off.
"""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def errors_of(entry: dict[str, str]) -> str:
    """What the compiler has to say against one entry of compile_commands.json."""
    words = shlex.split(entry["command"])
    command = words[: words.index("-MD")] + ["-O0", "-fsyntax-only", entry["file"]]
    done = subprocess.run(command, cwd=entry["directory"], capture_output=True, text=True)
    return "" if done.returncode == 0 else done.stderr or f"{entry['file']}: exit status {done.returncode}\n"


def main() -> int:
    entries = json.loads((Path(sys.argv[1]) / "compile_commands.json").read_text())
    by_file = {entry["file"]: entry for entry in reversed(entries)}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        failures = [errors for errors in pool.map(errors_of, by_file.values()) if errors]
    sys.stderr.writelines(failures)
    print(f"{len(by_file) - len(failures)} of {len(by_file)} source files compile alone")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
