"""Diameter peers: freeDiameter as a relay, and a PCRF that accepts every request, also slowly or in garbled words.

Usage: python3 -m lab.pcrf ADDRESS HOST [--delay SECONDS] [--garble] [--quiet]. It prints a line for each request.
"""

import argparse
import re
import socket
import struct
import sys
import threading

from .network import ROOT, Host, Network, Process, wait_for
from .node import Json, Node

RELAY = "relay.example.net", "10.60.0.12"
CAPABILITIES, AUTHORISE, TERMINATE = 257, 265, 275
SESSION_ID, ORIGIN_HOST, RESULT_CODE, ORIGIN_REALM = 263, 264, 268, 296


def rx_settings(*peers: tuple[str, str]) -> Json:
    """For node.json. Each peer is a host name and an address."""
    listed = [{"host": host, "address": address} for host, address in peers]
    names = {"origin_host": "pcscf.example.net", "origin_realm": "example.net", "destination_realm": "example.net"}
    return {"rx": {**names, "peers": listed}}


def start_pcrf(host: Host, address: str, name: str, *options: str) -> Process:
    module = ["env", f"PYTHONPATH={ROOT / 'deploy'}", sys.executable, "-B", "-m", "lab.pcrf"]
    process = host.start(name, *module, address, name, *options)
    host.wait_for_listener(address, 3868)
    return process


def start_relay(network: Network, next_host: str, next_address: str) -> Process:
    """It does not start without a certificate, although no peer uses TLS."""
    name, address = RELAY
    key, certificate, config = (network.folder / f"relay.{kind}" for kind in ("key", "crt", "conf"))
    self_signed = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes".split()
    network.core.run(*self_signed, "-subj", f"/CN={name}", "-keyout", key, "-out", certificate)
    config.write_text(
        f'Identity = "{name}"; Realm = "example.net"; ListenOn = "{address}"; No_SCTP; No_IPv6;\n'
        f'TLS_Cred = "{certificate}", "{key}"; TLS_CA = "{certificate}";\n'
        f'ConnectPeer = "{next_host}" {{ ConnectTo = "{next_address}"; No_TLS; }};\n'
        'ConnectPeer = "pcscf.example.net" { ConnectTo = "127.0.0.1"; Port = 9; No_TLS; };\n'
    )
    relay = network.core.start("relay", "stdbuf", "-oL", "freeDiameterd", "-c", config)
    wait_for("the relay to connect", lambda: re.search(rf"'STATE_OPEN'\s+'{next_host}'", relay.output()), 30)
    return relay


def wait_for_servers(node: Node, *states: str) -> None:
    """Until the node's Diameter peers or PCFs have these states."""
    wanted = list(states)
    wait_for(f"servers {wanted}", lambda: [each["state"] for each in node.ask("status")["policy_servers"]] == wanted)


def avp(code: int, value: bytes) -> bytes:
    return struct.pack(">II", code, 0x40 << 24 | 8 + len(value)) + value + bytes(-len(value) % 4)


def answer(request: bytes, host: str, garbles: bool) -> bytes:
    code, size = struct.unpack_from(">II", request, 20)
    session = avp(code, request[28:20 + (size & 0xFFFFFF)]) if code == SESSION_ID else b""
    body = session + avp(RESULT_CODE, struct.pack(">I", 2001)) + avp(ORIGIN_HOST, host.encode())
    body += avp(ORIGIN_REALM, b"example.net")
    if int.from_bytes(request[5:8], "big") == CAPABILITIES:
        # Its address, vendor, product and application.
        body += avp(257, b"\0\1\x7f\0\0\1") + avp(266, bytes(4)) + avp(269, b"lab") + avp(258, b"\1\0\0\x14")
    if garbles:
        body = b"\xff" * len(body)
    return struct.pack(">IB", 1 << 24 | 20 + len(body), request[4] & 0x40) + request[5:20] + body


def serve(connection: socket.socket, options: argparse.Namespace) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    stream = connection.makefile("rb")
    while head := stream.read(4):
        request = head + stream.read(int.from_bytes(head[1:], "big") - 4)
        name = {AUTHORISE: "AAR", TERMINATE: "STR"}.get(int.from_bytes(request[5:8], "big"))
        if name and not options.quiet:
            print(name, flush=True)
        reply = answer(request, options.host, options.garble and name is not None)
        if name and options.delay:
            threading.Timer(options.delay, connection.sendall, [reply]).start()
        else:
            connection.sendall(reply)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("address")
    parser.add_argument("host")
    parser.add_argument("--delay", type=float, default=0)
    parser.add_argument("--garble", action="store_true")
    parser.add_argument("--quiet", action="store_true")
    options = parser.parse_args()
    listener = socket.create_server((options.address, 3868))
    while True:
        threading.Thread(target=serve, args=(listener.accept()[0], options), daemon=True).start()


if __name__ == "__main__":
    main()
