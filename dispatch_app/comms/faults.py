"""Which agents are awake and which links are up, round by round."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any, NamedTuple

import numpy as np

from adapters.problem import Flags, Floats, Problem
from grids.errors import InputError

# One chance for all, one for each in order, or by name: "A", "A/B" for a link, "*" for the rest.
Chance = float | Sequence[float] | Mapping[Any, float]


class _Outage(NamedTuple):
    of_link: bool
    which: int
    first: int
    last: float


class Faults:
    def __init__(
        self,
        problem: Problem,
        rng: np.random.Generator,
        link_up: Chance = 1.0,
        agent_up: Chance = 1.0,
        burst: float = 1.0,
        outages: Sequence[str] = (),
    ) -> None:
        self._rng = rng
        agents = {agent.name: n for n, agent in enumerate(problem.agents)}
        self._pairs = [(link.first, link.second) for link in problem.links]
        links = {f"{a}/{b}": n for n, pair in enumerate(self._pairs) for a, b in (pair, pair[::-1])}
        self._between = np.array([[agents[a], agents[b]] for a, b in self._pairs], int).reshape(
            -1, 2
        )
        self._beta = _chances("link_up", link_up, links, len(self._pairs))
        self._gamma = _chances("agent_up", agent_up, agents, len(agents))
        self._outages = [_outage(text, agents, links) for text in outages]
        self._random = bool((self._beta < 1).any() or (self._gamma < 1).any())
        # A link keeps its state with this chance, and else draws a new one. That makes its
        # failures `burst` times as long, and leaves its share of rounds up as it is.
        self._memory = 1 - 1 / burst
        self._up = rng.random(len(self._beta)) < self._beta
        self.round = 0

    def draw(self) -> tuple[Flags, Flags]:
        """The next round's agents that are awake and links that are up."""
        self.round += 1
        awake = np.ones(len(self._gamma), bool)
        if self._random:
            awake = self._rng.random(len(self._gamma)) < self._gamma
            keep, fresh = self._rng.random((2, len(self._beta)))
            self._up = np.where(keep < self._memory, self._up, fresh < self._beta)
        up = self._up.copy()
        for outage in self._outages:
            if outage.first <= self.round <= outage.last:
                (up if outage.of_link else awake)[outage.which] = False
        return awake, up

    def cut(self) -> list[tuple[str, str]]:
        """The neighbours who will never hear from each other again."""
        links, agents = self._beta == 0, self._gamma == 0
        for outage in self._outages:
            if outage.first <= self.round and outage.last == np.inf:
                (links if outage.of_link else agents)[outage.which] = True
        return [self._pairs[n] for n in np.flatnonzero(links | agents[self._between].any(1))]


def _find(option: str, name: str, known: Mapping[str, int]) -> int:
    if name not in known:
        nearest = ", ".join(map(repr, get_close_matches(name, known, 3, cutoff=0))) or "none"
        raise InputError(f"{option} names {name!r}, which does not exist. The nearest: {nearest}.")
    return known[name]


def _chances(option: str, chance: Chance, known: Mapping[str, int], count: int) -> Floats:
    if isinstance(chance, Mapping):
        chances = np.full(count, float(chance.get("*", 1.0)))
        for name in chance.keys() - {"*"}:
            chances[_find(option, name, known)] = chance[name]
        return chances
    if np.ndim(chance) and np.size(chance) != count:
        raise InputError(f"{option} needs one value or {count}, not {np.size(chance)}.")
    return np.full(count, chance, float)


def _outage(text: str, agents: Mapping[str, int], links: Mapping[str, int]) -> _Outage:
    match = re.fullmatch(r"(.+)@(\d{1,12})-(\d{0,12})", text.strip())
    if not match or (match[3] and int(match[3]) < int(match[2])):
        raise InputError(
            f"The outage {text!r} should read AGENT@FIRST-LAST or AGENT/AGENT@FIRST-LAST, "
            "in rounds. Without LAST it never ends."
        )
    name = match[1].strip()
    index = _find("An outage", name, {**links, **agents})
    return _Outage(name not in agents, index, int(match[2]), float(match[3] or "inf"))
