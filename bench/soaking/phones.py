"""The phones: emergency calls over UDP and TCP, ordinary calls and registrations, with RFC 3261's timers."""

import asyncio
import contextlib
import random
import re
import time
from dataclasses import dataclass, field
from typing import Awaitable, Callable

from lab.network import PHONES, Host, serial
from lab.peer import Message, request

from .links import Connection, Datagrams, Link

ADDRESSES = PHONES[:4] + ["fd45::7"]
PATIENCE = 32  # seconds; Timers B and F
ANONYMOUS = "<sip:anonymous@anonymous.invalid>"


@dataclass
class Call:
    call_id: str
    started: float
    ended: float = 0
    heard: int = 0  # the highest provisional response
    outcome: str = "no final response"  # or the status
    hung_up: bool = False  # its BYE got 200
    identity: str = ANONYMOUS  # a phone on TCP has another if it registers
    reconnections: int = 0
    story: list[tuple[float, str]] = field(default_factory=list)

    def note(self, event: str) -> None:
        self.story.append((time.monotonic(), event))


class Phones:
    def __init__(self, host: Host):
        self.host = host
        self.datagrams = {address: Datagrams(host, address, self.deliver) for address in ADDRESSES}
        self.inboxes: dict[str, asyncio.Queue[Message | None]] = {}  # None stands for a new connection
        self.acknowledgers: dict[str, Callable[[], None]] = {}
        self.emergency: list[Call] = []
        self.ordinary: list[Call] = []
        self.registrations: list[Call] = []

    def deliver(self, message: Message) -> None:
        call_id = message.header("Call-ID")
        if call_id in self.acknowledgers and message.header("CSeq").endswith("INVITE"):
            self.acknowledgers[call_id]()
        elif inbox := self.inboxes.get(call_id):
            inbox.put_nowait(message)

    async def transact(self, call: Call, link: Link, data: bytes) -> Message | None:
        """Returns the final response, if one comes in time."""
        method = data.split(b" ")[0].decode()
        now = time.monotonic()
        deadline, repeat_at, interval = now + PATIENCE, now + 0.5, 0.5
        call.note(f"{method} over {link.via}")
        link.send(data)
        while now < deadline:
            proceeding = method == "INVITE" and call.heard
            repeats = not link.reliable and not proceeding
            try:
                wait = (min(repeat_at, deadline) if repeats else deadline) - now
                response = await asyncio.wait_for(self.inboxes[call.call_id].get(), max(wait, 0.001))
                if response is None:
                    # A registered phone is found by its new registration. Any other must repeat its request.
                    if not proceeding or call.identity == ANONYMOUS:
                        link.send(data)
                elif response.header("CSeq").endswith(method):
                    call.note(status := response.start.split(" ")[1])
                    if int(status) >= 200:
                        return response
                    call.heard = max(call.heard, int(status))
            except TimeoutError:
                if repeats:
                    link.send(data)
                interval = 2 * interval if method == "INVITE" else min(2 * interval, 4)
                repeat_at += interval
            now = time.monotonic()
        return None

    async def converse(self, call: Call, uri: str, link: Link) -> None:
        def compose(target: str, *headers: str, method: str, to: str = "", body: bytes = b"") -> bytes:
            sender = call.identity + ";tag=near"
            return request(
                target, *headers, method=method, via=link.via, call_id=call.call_id, sender=sender, to=to, body=body
            )

        body = b"v=0\r\n" + b"a=padding\r\n" * random.choice((10, 10, 10, 300))  # the last needs fragments
        invite = compose(uri, "Content-Type: application/sdp", method="INVITE", body=body)
        answer = await self.transact(call, link, invite)
        if answer is None:
            return
        call.ended, call.outcome = time.monotonic(), answer.start.split(" ")[1]
        if call.outcome != "200":
            head = re.sub(r"\r\nTo: [^\r]*", "\r\nTo: " + answer.header("To"), Message(invite).head)
            link.send(re.sub(r"Length: \d+", "Length: 0\r\n\r\n", head.replace("INVITE", "ACK")).encode())
            return
        routes = [f"Route: {route}" for route in reversed(answer.all("Record-Route"))]
        target, to = answer.header("Contact").strip("<>"), answer.header("To")
        ack = compose(target, *routes, method="ACK", to=to)
        self.acknowledgers[call.call_id] = lambda: link.send(ack)
        link.send(ack)
        await asyncio.sleep(random.uniform(0, 3))
        bye = compose(target, *routes, method="BYE", to=to).replace(b"CSeq: 1", b"CSeq: 2")
        response = await self.transact(call, link, bye)
        call.hung_up = response is not None and " 200 " in response.start
        del self.acknowledgers[call.call_id]

    async def converse_over_tcp(self, call: Call, uri: str, address: str) -> None:
        """Half of these phones register first, and again on each new connection."""
        name = call.call_id
        if random.random() < 0.5:
            call.identity = f"<sip:{name}@example.net>"
        ready = asyncio.Event()

        def register() -> None:
            contact, sender = f"Contact: <sip:{name}@{name}.invalid;transport=tcp>", call.identity + ";tag=near"
            link.send(
                request("sip:example.net", contact, method="REGISTER", via=link.via, sender=sender, to=call.identity)
            )

        def on_connected() -> None:
            call.note("connected")
            if call.identity == ANONYMOUS:
                on_ready()
            else:
                register()

        def on_ready() -> None:
            if ready.is_set():
                call.reconnections += 1
                self.inboxes[call.call_id].put_nowait(None)
            ready.set()

        def on_message(message: Message) -> None:
            if not message.header("CSeq").endswith("REGISTER"):
                return self.deliver(message)
            call.note(f"REGISTER got {message.start}")
            on_ready()

        link = Connection(self.host, address, f"{name}.invalid", on_message, on_connected)
        keeper = asyncio.create_task(link.keep())
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(ready.wait(), PATIENCE)
            await self.converse(call, uri, link)
        keeper.cancel()

    async def attempt(self, calls: list[Call], act: Callable[[Call, str], Awaitable[None]]) -> None:
        calls.append(call := Call(f"soak-{next(serial)}", time.monotonic()))
        self.inboxes[call.call_id] = asyncio.Queue()
        await act(call, random.choice(ADDRESSES))
        del self.inboxes[call.call_id]

    async def call_for_help(self, call: Call, address: str) -> None:
        uri = random.choice(("tel:112", "tel:110", "urn:service:sos"))
        if random.random() < 0.2:
            await self.converse_over_tcp(call, uri, address)
        else:
            await self.converse(call, uri, self.datagrams[address])

    async def call_a_friend(self, call: Call, address: str) -> None:
        await self.converse(call, "tel:+4915550100123", self.datagrams[address])

    async def register(self, call: Call, address: str) -> None:
        user = f"sip:user{random.randrange(4)}"
        contact, to, link = f"Contact: <{user}@phone.invalid>", f"<{user}@example.net>", self.datagrams[address]
        data = request("sip:example.net", contact, method="REGISTER", via=link.via, call_id=call.call_id, to=to)
        if response := await self.transact(call, link, data):
            call.outcome = response.start.split(" ")[1]

    async def run(self, seconds: float, rate: float) -> None:
        """Starts each of the three kinds `rate` times a second, and waits for the last to end."""
        listeners = [asyncio.create_task(link.listen()) for link in self.datagrams.values()]
        start = time.monotonic()
        async with asyncio.TaskGroup() as group:
            for number in range(round(seconds * rate)):
                await asyncio.sleep(start + number / rate - time.monotonic())
                group.create_task(self.attempt(self.emergency, self.call_for_help))
                group.create_task(self.attempt(self.ordinary, self.call_a_friend))
                group.create_task(self.attempt(self.registrations, self.register))
        for listener in listeners:
            listener.cancel()
