"""Call records, metrics, traces and test calls, with Prometheus, promtool, tshark and sngrep as the readers."""

import csv
import grp
import io
import json
import os
import pty
import re
import select
import signal
import subprocess
import termios
import urllib.parse
import urllib.request
from pathlib import Path

from peers import DOMAIN

from lab.network import ROOT, wait_for
from lab.node import BUILD, Node, example_routing
from lab.peer import Peer, request
from lab.sipp import start_ecscf, start_phone


def shell(*words, **options):
    return subprocess.run(words, capture_output=True, text=True, timeout=60, **options)


def test_a_failed_call_is_listed_explained_and_safe_to_export_even_if_control_was_down(network):
    refusing, phone = Peer.connect(network.core, "10.60.0.12"), Peer.connect(network.phones, "10.45.0.7")
    node = Node(network, control_group="nogroup").start(example_routing("sip:10.60.0.11", "sip:10.60.0.12"))
    node.control.stop()
    call_id = "=cmd|'/c calc'!A1\x1b[2J"
    for each in (call_id, "fine"):
        phone.send(
            request(
                "tel:110", "P-Access-Network-Info: 3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=2620100A10B2C301", call_id=each
            )
        )
        refusing.send(refusing.expect("INVITE", each).answer("200 OK" if each == "fine" else "480 Busy"))
        phone.expect("SIP/2.0 200" if each == "fine" else "SIP/2.0 380", each)
    node.start_control()
    wait_for("both records", lambda: node.ask("calls", "--since", "1m")["total"] == 2)

    [failed] = node.ask("calls", "--failed")["calls"]
    assert (failed["cell"], failed["service"], failed["status"]) == (
        "262-01-00A1-0B2C301",
        "urn:service:sos.police",
        380,
    )
    assert {attempt["result"] for attempt in failed["attempts"]} == {"unreachable", "refused"}
    shown = node.sosctl("call", "show", call_id).stdout
    assert all(part in shown for part in ("- unreachable -", "- 480 -", "- 380 -", "no member was left"))
    exported = node.sosctl("calls", "--failed", "--csv").stdout
    [row] = csv.DictReader(io.StringIO(exported))
    assert row["call_id"].startswith("'=cmd") and row["callback"] == ""
    assert "\x1b" not in shown + exported + node.sosctl("calls").stdout
    assert [alarm["name"] for alarm in node.ask("status")["alarms"]][0] == "emergency_failures"
    assert node.sosctl("top", "--count", "1").stdout.count("ALARM emergency calls that failed") == 1

    network.folder.chmod(0o755)
    sosctl = network.folder / "sosctl"
    sosctl.write_bytes((BUILD / "sosctl").read_bytes())
    sosctl.chmod(0o755)
    for group, status in ((grp.getgrnam("nogroup").gr_gid, 0), (54321, 1)):
        who = {"user": 65534, "group": group, "extra_groups": []}
        assert shell(sosctl, "--run-dir", node.config["run_dir"], "calls", **who).returncode == status
        assert shell("cat", Path(node.config["state_dir"]) / "calls.db", **who).returncode == 1


def test_prometheus_scrapes_the_router_and_every_query_of_ours_finds_its_metrics(network):
    start_ecscf(network, "10.60.0.11")
    Node(network, metrics="127.0.0.1:9464").start(example_routing("sip:10.60.0.11"))
    scraping = {
        "job_name": "sosrouter",
        "scrape_interval": "200ms",
        "static_configs": [{"targets": ["127.0.0.1:9464"]}],
    }
    (network.folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [scraping]}))
    network.router.start(
        "prometheus",
        "prometheus",
        "--config.file=prometheus.yml",
        "--storage.tsdb.path=tsdb",
        "--web.listen-address=127.0.0.1:9090",
    ).wait_for_output("ready to receive")
    assert start_phone(network, "112").finish() == (1, 0)

    def get(path):
        with network.router.entered(), urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            f"http://127.0.0.1:{path}"
        ) as reply:
            return reply.read().decode()

    def query(expression):
        return json.loads(get("9090/api/v1/query?" + urllib.parse.urlencode({"query": expression})))["data"]["result"]

    wait_for(
        "two scrapes",
        lambda: query(
            'count_over_time(sosrouter_member_calls_total{result="taken"}[1m]) > 2 and sosrouter_member_calls_total '
            "== 1"
        ),
        40,
    )
    checked = shell("promtool", "check", "metrics", input=get("9464/metrics"))
    assert checked.returncode == 0, checked.stdout + checked.stderr
    dashboard = json.loads((ROOT / "deploy/monitoring/dashboard.json").read_text())
    expressions = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(expressions) > 10
    for expression in expressions:
        assert query(expression.replace("$instance", ".*").replace("$__rate_interval", "1m")), expression
    for name in set(re.findall(r"sosrouter_(?!test_call)\w+", (ROOT / "deploy/monitoring/alerts.yml").read_text())):
        assert query(name), name


def test_promtool_finds_that_each_rule_fires_on_its_fault_alone():
    done = shell("promtool", "test", "rules", Path(__file__).parent / "alerts_test.yml")
    assert done.returncode == 0, done.stdout + done.stderr


def test_tshark_and_sngrep_read_the_traces_and_no_key_is_in_them(network):
    start_ecscf(network, "10.60.0.11")
    core, phone = Peer.connect(network.core, "10.60.0.20"), Peer.connect(network.phones, "10.45.0.8")
    node = Node(network, workers=2, hep={"collector": "127.0.0.1:9060"}).start(example_routing("sip:10.60.0.11"))
    emergency, one, by_hep = (network.folder / name for name in ("emergency.pcapng", "one.pcapng", "hep.pcap"))
    sngrep = network.router.start("sngrep", "sngrep", "-F", "-N", "-L", "udp:127.0.0.1:9060", "-O", by_hep)
    network.router.wait_for_listener("127.0.0.1", 9060)
    tracers = [
        network.router.start("trace", BUILD / "sosctl", "--run-dir", node.config["run_dir"], "trace", *words)
        for words in ([emergency], [one, "--caller", "10.45.0.8"])
    ]
    for tracer in tracers:
        tracer.wait_for_output("tracing")
    assert start_phone(network, "112", transport="tcp").finish() == (1, 0)
    phone.send(request(f"sip:{DOMAIN}", method="REGISTER", via="UDP 10.45.0.8"))
    core.send(
        core.expect("REGISTER").answer(
            "401 Unauthorized", 'WWW-Authenticate: Digest ck="5ec5e7", nonce="n", ik="5ec5e7"'
        )
    )
    phone.expect("SIP/2.0 401")
    sngrep.wait_for_output("Dialog count: 1")

    def seen(path):
        fields = shell(
            "tshark",
            "-n",
            "-r",
            path,
            "-Y",
            "sip && !_ws.malformed",
            "-T",
            "fields",
            "-e",
            "sip.Method",
            "-e",
            "sip.Status-Code",
        )
        return sorted(fields.stdout.split())

    wait_for("the last message", lambda: len(seen(one)) == 4)
    assert [tracer.stop(signal.SIGINT) for tracer in tracers] == [0, 0]
    assert seen(emergency) == sorted(["100"] + 2 * ["INVITE", "180", "200", "ACK", "BYE", "200"])
    assert seen(one) == ["401", "401", "REGISTER", "REGISTER"] and b"5ec5e7" not in one.read_bytes()
    assert os.stat(one).st_mode & 0o077 == 0
    assert "not an earlier trace" in node.sosctl("trace", network.folder / "node.json", "--for", "1s").stderr
    shell("sngrep", "-F", "-N", "-q", "-I", emergency, "-O", network.folder / "again.pcap")
    assert "INVITE" in seen(network.folder / "again.pcap")
    assert node.ask("replay", emergency)["verdicts"] == {"emergency": 2, "in-dialog": 4, "response": 7}


def test_a_test_call_acts_as_a_phone_and_dials_112_only_when_told(network):
    ecscf = Peer.connect(network.core, "10.60.0.11")
    node = Node(network).start(example_routing("sip:10.60.0.11"))
    metrics = network.folder / "test-call.prom"

    def call(*words):
        return network.phones.start("test-call", BUILD / "sosctl", "test-call", "10.45.0.1", "--json", *words)

    assert call("--dial", "112").child.wait(10) == 2
    phone = call("--cell", "262-01-A10", "--position", "53.55,9.99", "--hold", "20s", "--metrics-file", metrics)
    invite = ecscf.expect("INVITE urn:service:test.sos")
    assert (
        "anonymous" in invite.header("From")
        and b"53.55 9.99" in invite.body
        and invite.header("Geolocation-Routing") == "yes"
    )
    ecscf.send(invite.answer("200 OK", "Contact: <sip:10.60.0.11>"))
    ecscf.expect("ACK")

    def to_phone(method, *headers):
        routes = [f"Route: {route}" for route in invite.all("Record-Route")]
        ecscf.send(
            request(
                "sip:10.45.0.7",
                *routes,
                *headers,
                method=method,
                via="UDP 10.60.0.11",
                call_id=invite.header("Call-ID"),
                to=invite.header("From"),
            )
        )

    to_phone("INFO", "Info-Package: g.3gpp.current-location-discovery")
    publish = ecscf.expect("PUBLISH")
    assert b"53.55 9.99" in publish.body
    ecscf.send(publish.answer("200 OK"))
    to_phone("BYE")
    assert phone.child.wait(10) == 0 and json.loads(phone.output())["location_requests"] == 1
    assert 'sosrouter_test_call_success{router="10.45.0.1:5060"} 1' in metrics.read_text()
    assert shell("promtool", "check", "metrics", input=metrics.read_text()).returncode == 0

    ecscf.socket.close()
    phone = call("--dial", "112", "--real-emergency-call", "--tcp")
    assert phone.child.wait(20) == 1 and "circuit-switched" in json.loads(phone.output())["next"]
    phone = call("--every", "1s", "--count", "2")
    assert phone.child.wait(20) == 1 and [json.loads(line)["status"] for line in phone.output().splitlines()] == [
        380,
        380,
    ]
    assert node.counter("emergency_requests") == 1


def test_a_test_call_over_tls_checks_the_certificate(network, certificates):
    stem = certificates("router", "IP:10.45.0.1", "DNS:pcscf.example")
    node = Node(network, tls={"certificate": f"{stem}.crt", "private_key": f"{stem}.key"})
    node.config["listen"][0]["transports"] = ["udp", "tls"]
    start_ecscf(network, "10.60.0.11")
    node.start(example_routing("sip:10.60.0.11"))

    def result(*words):
        phone = network.phones.start("test-call", BUILD / "sosctl", "test-call", "10.45.0.1", "--tls", *words)
        return phone.child.wait(20), phone.output()

    trusting = ["--ca", network.folder / "ca.crt"]
    assert result(*trusting)[0] == result(*trusting, "--server-name", "pcscf.example")[0] == 0
    for words in ([], [*trusting, "--server-name", "other.example"]):
        status, output = result(*words)
        assert status == 1 and "certificate is refused" in output
    assert node.counter("test_calls") == 2


def test_top_fits_its_terminal_and_ends_with_q(network):
    node = Node(network).start(example_routing("sip:a-member-with-a-rather-long-name@10.60.0.11"))
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (16, 80))
    before = termios.tcgetattr(terminal)
    words = ["setsid", "--ctty", "--wait", BUILD / "sosctl", "--run-dir", node.run_dir, "top"]
    with subprocess.Popen(words, stdin=terminal, stdout=terminal, env={"TERM": "dumb", "PATH": os.defpath}) as top:
        screen = b""
        while b"Press q" not in screen and select.select([master], [], [], 10)[0]:
            screen += os.read(master, 65536)
        os.write(master, b"q")
        assert top.wait(10) == 0
    assert b"rather-long-name" in screen and max(map(len, screen.splitlines())) <= 80
    assert b"more lines" in screen and len(screen.splitlines()) <= 16
    assert termios.tcgetattr(terminal) == before
