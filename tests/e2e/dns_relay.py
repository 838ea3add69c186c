"""A DNS server that passes questions on to dnsmasq, but spoils those that a test picks."""

import contextlib
import socket
import threading

from scapy.layers.dns import DNS

from lab.peer import open_socket


class DnsRelay:
    """`spoil` gets the name, the type and a blank answer. It returns an answer, or None for dnsmasq's."""

    def __init__(self, network, address, upstream):
        self.spoil = lambda name, kind, blank: None
        self.names = set()
        self.near = open_socket(network.core, address, 53, socket.SOCK_DGRAM)
        self.far = open_socket(network.core, address, 0, socket.SOCK_DGRAM)
        self.far.connect((upstream, 53))
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        with contextlib.suppress(OSError):  # it ends once nobody has asked for 10 s
            while True:
                data, asker = self.near.recvfrom(2000)
                question = DNS(data)
                name = question.qd.qname.decode().removesuffix(".")
                self.names.add(name)
                answer = self.spoil(name, question.qd.qtype, DNS(id=question.id, qr=1, ra=1, qd=question.qd))
                if answer is None:
                    self.far.send(data)
                self.near.sendto(self.far.recv(2000) if answer is None else bytes(answer), asker)
