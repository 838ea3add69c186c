"""Raw frames between one host and the router."""

import socket

from scapy.layers.l2 import Ether

SOL_PACKET, PACKET_AUXDATA = 263, 8


class Wire:
    def __init__(self, host, node, port=0):
        with host.entered():
            self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(3))
        self.socket.bind(("eth0", 0))
        self.socket.settimeout(10)
        self.socket.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)  # the kernel takes a VLAN tag off, and puts it there
        self.ether = Ether(src=self.socket.getsockname()[4].hex(":"), dst=node.ask("status")["ports"][port]["mac"])

    def send(self, *packets):
        for packet in packets:
            self.socket.send(bytes(self.ether / packet))

    def expect(self, is_wanted):
        """Skips all else. Returns the frame, and its VLAN tag."""
        while True:
            data, ancillary, _, address = self.socket.recvmsg(2000, 100)
            if address[2] != socket.PACKET_OUTGOING and is_wanted(frame := Ether(data)):
                return frame, int.from_bytes(ancillary[0][2][16:18], "little")
