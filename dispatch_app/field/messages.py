"""The topics, and the JSON that travels on them."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from adapters.problem import Floats
from dispatch_app.comms.post import BODY, HEAD, Post, Stage

FORMAT = 1
LARGEST = 1e30  # beyond this a number is as good as infinite, for it overflows once it is squared


class DroppedError(Exception):
    """A message that must not be used. The argument is the reason under which it is counted."""


def link_topic(run: str, sender: str, receiver: str) -> str:
    return f"dispatch/{run}/link/{sender}/{receiver}"


def status_topic(run: str, agent: str) -> str:
    return f"dispatch/{run}/status/{agent}"


def most_bytes(slots: int) -> int:
    return 1000 + 32 * len(BODY) * slots


def pack(run: str, fields: dict[str, Any]) -> bytes:
    return json.dumps({"format": FORMAT, "run": run, **fields}, separators=(",", ":")).encode()


def unpack(payload: bytes, run: str, limit: int) -> dict[str, Any]:
    if len(payload) > limit:
        raise DroppedError("oversized")
    try:
        fields = json.loads(payload)
        version, its_run = fields["format"], fields["run"]
    except (LookupError, RecursionError, TypeError, ValueError):
        raise DroppedError("malformed") from None
    if version != FORMAT:
        raise DroppedError("other format")
    if its_run != run:
        raise DroppedError("other run")
    return dict(fields)


def encode(run: str, post: Post, end: int, slots: slice) -> bytes:
    """JSON keeps every bit of a float, so both ends step with the very same numbers."""
    numbers = *post.head[:, end].tolist(), *post.body[:, slots].tolist()
    return pack(run, dict(zip(HEAD + BODY, numbers, strict=True)))


def decode(payload: bytes, run: str, slots: int) -> tuple[Floats, Floats]:
    """The head and the body of one end's message."""
    fields = unpack(payload, run, most_bytes(slots))
    try:
        head, body = (np.array([fields[name] for name in names]) for names in (HEAD, BODY))
    except (KeyError, ValueError):
        raise DroppedError("malformed") from None
    numeric = {head.dtype.kind, body.dtype.kind} <= {"i", "f"}
    if not numeric or head.shape != (len(HEAD),) or body.shape != (len(BODY), slots):
        raise DroppedError("malformed")
    if not ((np.abs(head) < LARGEST).all() and (np.abs(body) < LARGEST).all()):
        raise DroppedError("not finite")
    counts, most = head[:3], (2**40, 2**40, Stage.DONE)
    if (counts % 1).any() or (counts < 0).any() or (counts > most).any():
        raise DroppedError("malformed")
    return head, body
