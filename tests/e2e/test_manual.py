"""The tutorial's commands on the lab that it is written for, and the files that the manual shows."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import termios
import textwrap
import urllib.request

import pytest

from lab.network import ROOT, LabError, wait_for

CALL_ID = re.compile(r"test-call-[0-9a-f]+")
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def in_terminal(command):
    """What the command prints in a shell that has read lab.sh, on 80 columns."""
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    plain = {"TERM": "dumb", "PATH": os.environ["PATH"]}
    words = ["bash", "-c", f". build/lab.sh; {command}"]
    with subprocess.Popen(words, cwd=ROOT, env=plain, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal):
        os.close(terminal)
        printed = b""
        with contextlib.suppress(OSError):  # Linux's way to say that the other end has closed
            while piece := os.read(master, 65536):
                printed += piece
    os.close(master)
    return printed.decode().replace("\r\n", "\n")


def pattern_of(shown):
    """Times, counts and Call-IDs may differ, but not statuses, numbers and addresses. "..." stands for any text."""
    varying = r"test-call-[0-9a-f]+|\d{4}-\d\d-\d\dT\S+|[\d.]+(?= m?s\b)|(?<=10\.45\.0\.7:)\d+"
    count = r"(?<=\w )(?<!version )\d\d?(?=[ ,\n])|(?<=  )\d\d?(?= )"
    words = re.sub(f"{varying}|{count}", "\0", shown).split()
    return r"\s*".join(".*" if word == "..." else re.escape(word).replace("\0", r"\S+") for word in words)


def test_the_tutorial_does_what_it_says():
    steps = re.findall(r"^    \$ (.*)\n((?:\n?    (?!\$).*\n)*)", (ROOT / "docs/tutorial.md").read_text(), re.M)
    assert len(steps) > 20
    with subprocess.Popen([ROOT / "deploy/demo", "--keep"], stdout=subprocess.PIPE, text=True) as lab:
        try:
            introduction = "".join(iter(lambda: lab.stdout.readline() or pytest.fail("no lab"), "  sudo -s\n"))
            client = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            client.addheaders = [("Authorization", "Bearer " + re.search(r"token (\w+)", introduction)[1])]
            consoles = re.findall(r"http://\S+", introduction)
            assert [json.load(client.open(url + "api/v1/status"))["role"] for url in consoles] == ["pcscf", "ecscf"]
            call_id = printed = ""
            for command, shown in steps:
                command = CALL_ID.sub(lambda prefix: call_id[: len(prefix[0])], command)

                def matches():
                    nonlocal printed
                    printed = in_terminal(command)
                    return re.fullmatch(pattern_of(shown), printed.strip(), re.S)

                only_looks = re.match("sosctl (status|pool show|call)", command)  # so it may wait for its state
                try:
                    wait_for(command, matches, 15 if only_looks else 0)
                except LabError:
                    pytest.fail(f"$ {command}\n{printed}")
                call_id = CALL_ID.search(printed)[0] if command.startswith("dial") else call_id
        finally:
            lab.send_signal(signal.SIGINT)
        assert lab.wait(30) == 0 and not (ROOT / "build/lab.sh").exists()


@pytest.mark.parametrize(
    "page, example",
    [
        ("configuration", "node.json"),
        ("configuration", "routing.json"),
        ("deployment", "node-server.json"),
        ("operating", "numbers.csv"),
        ("areas", "cells.csv"),
    ],
)
def test_the_manual_shows_an_example_file_whole(page, example):
    shown = textwrap.indent((ROOT / "deploy/examples" / example).read_text(), "    ")
    assert shown in (ROOT / f"docs/{page}.md").read_text()


def test_every_link_in_the_manual_leads_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, path, anchor)
