"""One agent's side of the broker: what it sends to its neighbours, and what it accepts."""

from __future__ import annotations

import time
import warnings
from collections import Counter
from itertools import pairwise

import numpy as np

from dispatch_app.comms.post import Post
from dispatch_app.comms.protocol import Peers
from dispatch_app.field import messages
from dispatch_app.field.broker import Connection
from dispatch_app.field.files import AgentFile


class Mailbox:
    def __init__(
        self, file: AgentFile, peers: Peers, url: str, account: tuple[str, str] | None, loss: float
    ) -> None:
        ends = peers.links.ends
        self.neighbours = [other for _, other in ends.names]
        self.sent = self.delivered = 0
        self.dropped: Counter[str] = Counter()  # by reason
        self.heard = np.full(len(self.neighbours), time.monotonic())
        self._run, self._peers, self._loss = file.run, peers, loss
        self._rng = np.random.default_rng()
        self._slots = [slice(a, b) for a, b in pairwise(ends.edges)]
        self._post = Post.blank(len(self.neighbours), ends.size)
        ids = [file.ids[other] for other in self.neighbours]
        self._to = [messages.link_topic(file.run, file.id, other) for other in ids]
        self._from = [messages.link_topic(file.run, other, file.id) for other in ids]
        self.connection = Connection(url, account, self._from, self._receive)

    def send(self) -> None:
        for end, topic in enumerate(self._to):
            self.sent += 1
            if self._rng.random() >= self._loss:
                payload = messages.encode(self._run, self._peers.outbox, end, self._slots[end])
                self.connection.publish(topic, payload)

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            if topic not in self._from:
                raise messages.DroppedError("other topic")
            end = self._from.index(topic)
            slots, post = self._slots[end], self._post
            decoded = messages.decode(payload, self._run, slots.stop - slots.start)
            post.head[:, end], post.body[:, slots] = decoded
            if post.step[end] > self._peers.outbox.step[end] + 1:
                warnings.warn(
                    f"{self.neighbours[end]} has taken steps that this agent does not remember. "
                    "If its state file was lost, the run must start anew from `dispatch split`.",
                    stacklevel=1,
                )
                raise messages.DroppedError("out of step")
        except messages.DroppedError as reason:
            self.dropped[str(reason)] += 1
            return
        self.delivered += 1
        self.heard[end] = time.monotonic()
        self._peers.read(post, np.arange(len(self.heard)) == end)
