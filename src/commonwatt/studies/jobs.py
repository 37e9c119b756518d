"""What goes to a worker, and what comes back."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypedDict

Status = Literal["ok", "infeasible", "not converged", "failed"]
BATCH_SECONDS = 0.25
"""After this a worker starts no further job, which bounds what a kill can lose."""


@dataclass(frozen=True)
class Ref:
    """Stands for a community, a table or a function, by the hash of its content."""

    digest: str


class Subject(NamedTuple):
    """One community or market. Without a `file` among its settings, it is generated."""

    key: str
    kind: str
    settings: Mapping[str, Any]


class Job(NamedTuple):
    """All that decides a case's result. Cases that differ in nothing else share one."""

    key: str
    subject: Subject
    options: Mapping[str, Any]
    """With the `mechanism`, for a community."""
    seed: int

    @property
    def needs(self) -> list[str]:
        values = (*self.subject.settings.values(), *self.options.values())
        return [each.digest for each in values if isinstance(each, Ref)]


class JobResult(TypedDict):
    """A job's result, as it is stored."""

    status: Status
    error: str | None
    indicators: dict[str, float]
    currency: str | None
    notes: list[str]


class Batch(NamedTuple):
    jobs: Sequence[Job]
    payloads: Mapping[str, bytes]
    """Inputs by their hash, if the worker has said that it lacks some."""
    threads: int


class Reply(NamedTuple):
    results: list[JobResult]
    """Of the batch's first jobs. Empty if the very first needs a payload."""
    seconds: float


def without_result(status: Status, error: str) -> JobResult:
    return JobResult(status=status, error=error, indicators={}, currency=None, notes=[])


def key_of(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()
