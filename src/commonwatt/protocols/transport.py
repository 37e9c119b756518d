"""Carries bytes between parties, records them, and wakes each party when its message is there."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, TypeAlias, TypeVar

from commonwatt.core.errors import InputError

_Result = TypeVar("_Result")


class Party(NamedTuple):
    """A member who both buys and sells in one interval is two parties."""

    role: str
    name: str = ""

    def __str__(self) -> str:
        return f"{self.role} {self.name!r}" if self.name else f"the {self.role}"


class Send(NamedTuple):
    receiver: Party
    topic: str
    payload: bytes


class Receive(NamedTuple):
    sender: Party
    topic: str


class Message(NamedTuple):
    sender: Party
    receiver: Party
    topic: str
    payload: bytes


Script: TypeAlias = Generator[Send | Receive, bytes, _Result]
"""What a party does. It yields a Send to go on at once, or a Receive to get that payload back."""

_Address = tuple[Party, Receive]
_Post = dict[_Address, deque[bytes]]


@dataclass(eq=False)
class _Task:
    party: Party
    script: Script[None]
    awaited: Receive | None = None


@dataclass(eq=False)
class Transport:
    """The only link between the parties of one game."""

    log: list[Message] | None = None
    """If given, it gets every message whole. That can be gigabytes, so counts are the default."""
    messages: Counter[str] = field(default_factory=Counter)
    """By the sender's role, as is `size`, in bytes."""
    size: Counter[str] = field(default_factory=Counter)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """Processor time by role."""

    def run(self, scripts: Iterable[tuple[Party, Script[None]]], threads: int) -> None:
        """Run the scripts side by side, until all have ended or wait for what nobody sends."""
        ready = [_Task(*each) for each in scripts]
        waiting: dict[_Address, _Task] = {}
        post: _Post = defaultdict(deque)
        pool = ThreadPoolExecutor(threads, thread_name_prefix="commonwatt-party")
        try:
            while ready:
                each = pool.map if threads > 1 and len(ready) > 1 else map
                turns = list(each(partial(_take_turn, post=post), ready))
                waiting |= {(task.party, task.awaited): task for task in ready if task.awaited}
                senders, ready = [task.party for task in ready], []
                for sender, (sends, seconds) in zip(senders, turns, strict=True):
                    self.seconds[sender.role] += seconds
                    for send in sends:
                        address = (send.receiver, Receive(sender, send.topic))
                        post[address].append(self.carry(Message(sender, *send)))
                        if address in waiting:
                            ready.append(waiting.pop(address))
        finally:
            pool.shutdown(cancel_futures=True)

    def carry(self, message: Message) -> bytes:
        """Record a message, unless a party tells itself, and give what arrives."""
        if type(message.payload) is not bytes:
            raise TypeError(f"{message.sender} sent something other than bytes.")
        if message.sender != message.receiver:
            self.messages[message.sender.role] += 1
            self.size[message.sender.role] += len(message.payload)
            if self.log is not None:
                self.log.append(message)
        return message.payload


def _take_turn(task: _Task, post: _Post) -> tuple[list[Send], float]:
    """Run a script until it needs a message that has not come. Give what it sent, and its time."""
    began, sends = time.thread_time(), []
    try:
        request = task.awaited or next(task.script)
        while isinstance(request, Send) or post.get((task.party, request)):
            if isinstance(request, Send):
                sends.append(request)
                request = next(task.script)
            else:
                request = task.script.send(post[task.party, request].popleft())
        task.awaited = request
    except StopIteration:
        task.awaited = None
    except InputError as error:
        raise InputError(f"{task.party}: {error}") from None
    return sends, time.thread_time() - began
