"""How a phone reaches the router: by datagrams, or by a connection that it opens again whenever that ends."""

import asyncio
import contextlib
import socket
from typing import Callable, Protocol

from lab.network import Host
from lab.peer import Message, open_socket

RECONNECT_AFTER = 0.5  # seconds


def router_for(address: str) -> tuple[str, int]:
    return "fd45::1" if ":" in address else "10.45.0.1", 5060


class Link(Protocol):
    via: str
    reliable: bool

    def send(self, data: bytes) -> None:
        """The message may be lost."""


class Datagrams:
    via = "UDP phone.invalid;rport"
    reliable = False

    def __init__(self, host: Host, address: str, on_message: Callable[[Message], None]):
        self.socket = open_socket(host, address, 5060, socket.SOCK_DGRAM)
        self.socket.setblocking(False)
        self.router = router_for(address)
        self.on_message = on_message

    def send(self, data: bytes) -> None:
        with contextlib.suppress(OSError):  # nftables dropped it
            self.socket.sendto(data, self.router)

    async def listen(self) -> None:
        while True:
            self.on_message(Message(await asyncio.get_running_loop().sock_recv(self.socket, 65536)))


class Connection:
    reliable = True

    def __init__(
        self,
        host: Host,
        address: str,
        sent_by: str,
        on_message: Callable[[Message], None],
        on_connected: Callable[[], None],
    ):
        self.host, self.address = host, address
        self.via = f"TCP {sent_by}"
        self.on_message, self.on_connected = on_message, on_connected
        self.writer: asyncio.StreamWriter | None = None

    def send(self, data: bytes) -> None:
        if self.writer is not None and not self.writer.is_closing():
            self.writer.write(data)

    async def keep(self) -> None:
        """Runs until it is cancelled."""
        while True:
            with contextlib.suppress(OSError, asyncio.IncompleteReadError):
                await self._serve_one()
            await asyncio.sleep(RECONNECT_AFTER)

    async def _serve_one(self) -> None:
        tcp = open_socket(self.host, self.address, 0, socket.SOCK_STREAM)
        tcp.setblocking(False)
        await asyncio.get_running_loop().sock_connect(tcp, router_for(self.address))
        reader, self.writer = await asyncio.open_connection(sock=tcp)
        try:
            self.on_connected()
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                self.on_message(Message(head + await reader.readexactly(int(Message(head).header("Content-Length")))))
        finally:
            self.writer.close()
