"""The commands that need no daemon and no root."""

import json
import re
import subprocess

import pytest

from lab.network import ROOT
from lab.node import BUILD

EXAMPLES = ROOT / "deploy/examples"
FRENCH = "sip:a@ims.mnc001.mcc208.3gppnetwork.org"


def sosctl(*words):
    return subprocess.run([BUILD / "sosctl", *words], capture_output=True, text=True, timeout=60)


def explain(*words, routing=EXAMPLES / "routing.json"):
    done = sosctl("explain", "--json", "--routing", routing, *words)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize(
    "words, expected",
    [
        (["112"], {"verdict": "emergency", "service": "urn:service:sos", "list": "local", "pool": "ecscf"}),
        (["urn:service.sos.fire"], {"verdict": "emergency", "service": "urn:service:sos.fire"}),
        ([EXAMPLES / "invite-112.sip"], {"verdict": "emergency", "list": "local"}),
        (
            [EXAMPLES / "invite-112.sip", "--caller", "registered", "--cell", "208-01-A10"],
            {"verdict": "redirect", "status": 380},
        ),
        (["0800 112"], {"verdict": "ordinary", "pool": "core"}),
        (["15", "--cell", "262-01"], {"verdict": "ordinary"}),
        (["15", "--cell", "208010A100B2C301"], {"verdict": "emergency", "list": "france"}),
        (
            ["15", "--cell", "262-01", "--caller", "registered", "--identity", FRENCH],
            {"verdict": "emergency", "list": "france"},
        ),
        (["555", "--caller", "emergency"], {"verdict": "reject", "status": 403}),
        (
            ["555", "--caller", "both", "--service-route", "sip:10.60.0.30;lr"],
            {"verdict": "ordinary", "next_hop": "udp:10.60.0.30:5060"},
        ),
        ([EXAMPLES / "node.json"], {"verdict": "malformed"}),
    ],
)
def test_explain_gives_the_verdict_and_a_reason(words, expected):
    result = explain(*words)
    assert expected.items() <= result.items() and result["why"]


def test_explain_gives_each_reason_in_turn_and_the_message(tmp_path):
    routing = json.loads((EXAMPLES / "routing.json").read_text())
    routing["policy"] = {"via_scscf": True, "unregistered": "ignore"}
    path = tmp_path / "routing.json"
    path.write_text(json.dumps(routing), encoding="utf-16")
    result = explain("110", "--caller", "emergency", "--cell", "262-01", routing=path)
    assert result["reasons"] == [
        "it is on the local list",
        "the caller has an emergency registration",
        "via_scscf sends it along the Service-Route first",
    ]
    assert (
        result["message"].startswith("INVITE urn:service:sos.police SIP/2.0\r\n")
        and result["message"].count("P-Asserted-Identity") == 2
    )
    assert explain("110", routing=path)["verdict"] == "ignore"


def test_explain_reads_other_messages_and_keeps_their_text_off_the_terminal(tmp_path):
    invite = (EXAMPLES / "invite-112.sip").read_bytes()
    path = tmp_path / "message.sip"
    for data, verdict in (
        (invite.replace(b"\r\n", b"\n"), "emergency"),
        (invite.replace(b"\r\n", b"\r"), "emergency"),
        (b"\xef\xbb\xbf" + invite, "emergency"),
        (b"SIP/2.0 200 OK" + invite[invite.index(b"\r\n") :], "response"),
        (invite.replace(b"tel:112", b"tel:555").replace(b"org>\r\nCall", b"org>;tag=1\r\nCall"), "in-dialog"),
    ):
        path.write_bytes(data)
        assert explain(path)["verdict"] == verdict
    path.write_bytes(invite.replace(b"Allow: ", b"Allow: \x1b[2J"))
    assert "Allow: \\x1b[2J" in sosctl("explain", "--routing", EXAMPLES / "routing.json", path).stdout


def test_exit_status_is_0_done_1_refused_2_wrong_usage(tmp_path):
    assert [
        sosctl("check", EXAMPLES / name).returncode
        for name in ("routing.json", "node.json", "invite-112.sip", "absent")
    ] == [0, 0, 1, 1]
    assert json.loads(sosctl("--json", "check", EXAMPLES / "invite-112.sip").stdout)["errors"][0]["line"] == 1
    assert sosctl("status", "--run-dir", tmp_path).returncode == 1
    for words in (
        [],
        ["nonsense"],
        ["list"],
        ["list", "add", "local"],
        ["explain", "--routing", EXAMPLES / "routing.json", "--cell", "x", "112"],
    ):
        assert sosctl(*words).returncode == 2, words


def test_every_command_has_help_with_an_example_and_is_in_the_manual():
    manual = (ROOT / "docs/operating.md").read_text()
    waiting, seen = [[]], 0
    while waiting:
        words = waiting.pop()
        text = sosctl(*words, "--help").stdout
        assert "--json" in text and "Example:\n  sosctl " + " ".join(words) in text
        assert max(map(len, text.splitlines())) <= 80 and sosctl("help", *words).stdout == text
        assert "sosctl " + " ".join(words) in manual
        waiting += [
            [*words, name]
            for name in re.findall(r"^  ([a-z-]+) ", text.partition("Subcommands:")[2].partition("Example:")[0], re.M)
        ]
        seen += 1
    assert seen > 10


def test_a_typing_mistake_gets_a_suggestion():
    for words, meant in (
        (["stauts"], "status"),
        (["pool", "drian"], "drain"),
        (["help", "pool", "drian"], "drain"),
        (["calls", "--sinse=1h"], "--since"),
        (["calls", "show", "abc"], "call show"),
    ):
        done = sosctl(*words)
        assert done.returncode == 2 and f'did you mean "{meant}"?' in done.stderr


def test_the_example_invite_comes_from_an_example_area():
    assert explain(EXAMPLES / "invite-112.sip", routing=EXAMPLES / "routing-ecscf.json")["area"] == "north"
