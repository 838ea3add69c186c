"""A switch with one link aggregation, whose LACP (IEEE 802.1AX) is built and read by Scapy."""

import select
import socket
import threading
import time

from scapy.contrib.lacp import LACP, SlowProtocol
from scapy.layers.l2 import Ether

ACTIVE, SHORT_TIMEOUT, AGGREGATES, IN_SYNC, COLLECTING, DISTRIBUTING = (1 << bit for bit in range(6))
SYSTEM = "02:00:00:00:aa:01"


class LacpSwitch:
    """It uses a member only while the other end says that it collects there, and has said so within 3 s."""

    def __init__(self, host, members, uplink):
        self.links = {}
        with host.entered():
            for name in (*members, uplink):
                self.links[name] = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
                self.links[name].bind((name, 0))
        self.uplink = uplink
        self.partners = dict.fromkeys(members)
        self.heard = dict.fromkeys(members, 0)
        self.lacp_frames = dict.fromkeys(members, 0)
        self.carried = dict.fromkeys(members, 0)
        self.is_on = True
        self.thread = threading.Thread(target=self._serve, daemon=True)
        self.thread.start()

    def stop(self):
        self.is_on = False
        self.thread.join()

    def in_use(self):
        fresh = [name for name, heard in self.heard.items() if time.monotonic() < heard + 3]
        return [name for name in fresh if self.partners[name].actor_state & COLLECTING]

    def _send(self, name, frame):
        try:
            self.links[name].send(frame)
        except OSError:  # it has no link
            self.heard[name] = 0

    def _speak(self, name):
        own = LACP(actor_system=SYSTEM, actor_key=1, actor_port_number=1 + list(self.heard).index(name))
        own.actor_state = ACTIVE | SHORT_TIMEOUT | AGGREGATES
        if partner := self.partners[name]:
            own.actor_state |= IN_SYNC | COLLECTING | DISTRIBUTING
            for field in ("system_priority", "system", "key", "port_priority", "port_number", "state"):
                setattr(own, f"partner_{field}", getattr(partner, f"actor_{field}"))
        self._send(name, bytes(Ether(src=SYSTEM, dst="01:80:c2:00:00:02") / SlowProtocol() / own))

    def _take(self, name, frame):
        if name == self.uplink:
            for member in self.in_use()[:1]:
                self._send(member, frame)
        elif frame[12:14] == b"\x88\x09":
            self.partners[name], self.heard[name] = Ether(frame)[LACP], time.monotonic()
            self.lacp_frames[name] += 1
        elif name in self.in_use():
            self.carried[name] += b"SIP/2.0" in frame
            self._send(self.uplink, frame)

    def _serve(self):
        spoke = 0
        while self.is_on:
            if time.monotonic() > spoke + 0.3:
                spoke = time.monotonic()
                for name in self.partners:
                    self._speak(name)
            ready = select.select(list(self.links.values()), [], [], 0.05)[0]
            for name, link in self.links.items():
                if link not in ready:
                    continue
                try:
                    frame, source = link.recvfrom(10000)
                except OSError:  # its link has just gone
                    self.heard[name] = 0
                    continue
                if source[2] != socket.PACKET_OUTGOING:
                    self._take(name, frame)
