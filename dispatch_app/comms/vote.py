"""Stopping without a coordinator, by numbered ballots.

On entering a ballot an agent sets its latest offer aside, and goes on negotiating. It votes yes
if that offer agrees with those that its neighbours set aside. Yeses are gathered along a spanning
tree, from all sides at once, with the two sums that the stopping test needs. A second such wave
confirms the count. The offers set aside are the answer, so no delay can make a yes untrue.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from adapters.problem import Flags, Floats, Problem
from dispatch_app.comms.post import Post, Stage
from dispatch_app.solver.ends import Ends
from dispatch_app.solver.links import Links
from dispatch_app.solver.negotiation import Solvers
from dispatch_app.solver.stopping import Offer, Residuals, residuals

REST = 8  # rounds from an agent's no until it opens the next ballot
KINDEST_COST = 1e100  # the test is relative to the total cost, which is not known before the count

Tree = Collection[tuple[str, str]]  # link ends, as (agent, neighbour)


def spanning_tree(problem: Problem) -> Tree:
    """One for each island of agents, grown from its best-connected agent so that it is shallow."""
    names = [agent.name for agent in problem.agents]
    number = {name: n for n, name in enumerate(names)}
    pairs = np.array([(number[k.first], number[k.second]) for k in problem.links], np.int32)
    graph = sparse.csr_array((np.ones(len(pairs)), pairs.reshape(-1, 2).T), (len(names),) * 2)
    island = csgraph.connected_components(graph, directed=False)[1]
    by_degree = np.argsort([-len(agent.shares) for agent in problem.agents], kind="stable")
    tree = set()
    for root in by_degree[np.unique(island[by_degree], return_index=True)[1]]:
        order, parent = csgraph.breadth_first_order(graph, root, directed=False)
        tree |= {(names[n], names[parent[n]]) for n in order[1:]}
    return tree | {(b, a) for a, b in tree}


class Vote:
    """The votes of all the agents of `problem`, which may be one agent's part."""

    def __init__(
        self, problem: Problem, links: Links, solvers: Solvers, tree: Tree, tol: float
    ) -> None:
        self._problem, self._links, self._solvers, self._tol = problem, links, solvers, tol
        ends, count = links.ends, len(problem.agents)
        self._agent, self._slot_agent = ends.agent, ends.agent[ends.of_slot]
        self._on_tree = np.array([names in tree for names in ends.names], bool)
        self._own_ends = [Ends(problem.part(agent.name)) for agent in problem.agents]
        self._slots = np.searchsorted(self._slot_agent, np.arange(count + 1))

        self.ballot = np.zeros(count)
        self.stage = np.zeros(count)
        self.rest = np.zeros(count)  # rounds until it opens a ballot; infinite unless it said no
        self.cost = np.zeros(count)
        self.found = np.full((count, len(Residuals._fields)), np.nan)  # at its latest vote
        # A local problem's terms give its decisions back, so these are all that is set aside.
        self.linear, self.weight = np.zeros((2, ends.size))

    def arrays(self) -> dict[str, np.ndarray]:
        """The state, to be saved or overwritten in place."""
        names = "ballot", "stage", "rest", "cost", "found", "linear", "weight"
        return {name: getattr(self, name) for name in names}

    @property
    def passed(self) -> bool:
        return bool((self.stage == Stage.DONE).all())

    def withdraw(self, agent: int, rest: float = 0) -> bool:
        """Take back an agent's yes, so that this ballot cannot pass. False if it is too late."""
        if self.stage[agent] >= Stage.SURE:
            return False
        self.stage[agent], self.rest[agent] = Stage.OPEN, rest
        return True

    def settle(self) -> Offer:
        """Make the decisions that were voted on the agents' latest."""
        value = self._solvers.propose(self.linear, self.weight, np.ones(len(self.stage), bool))
        return Offer(value, -(self.linear + 2 * self.weight * value))

    def take_part(self, offer: Offer, awake: Flags, inbox: Post, outbox: Post) -> None:
        self._enter(offer, awake, inbox, outbox)
        same = inbox.ballot == self.ballot[self._agent]
        undecided = awake & (self.stage == Stage.OPEN) & np.isinf(self.rest)
        for agent in np.flatnonzero(undecided & (self._by_agent(~same) == 0)).tolist():
            self._judge(agent, inbox, outbox)
        if self.stage.any():
            self._count(awake, np.where(same, inbox.stage, Stage.OPEN), inbox, outbox)

    def _enter(self, offer: Offer, awake: Flags, inbox: Post, outbox: Post) -> None:
        """Open the next ballot after a rest, or follow a neighbour into a later one."""
        self.rest -= awake
        latest = self.ballot + (self.rest <= 0)
        np.maximum.at(latest, self._agent, inbox.ballot)
        entering = awake & (latest > self.ballot) & (self.stage < Stage.DONE)
        if not entering.any():
            return
        self.ballot[entering] = latest[entering]
        self.cost[entering] = self._solvers.own_costs()[entering]
        self.stage[entering], self.rest[entering] = Stage.OPEN, np.inf
        outbox.ballot[:] = self.ballot[self._agent]
        outbox.stage[entering[self._agent]] = Stage.OPEN
        kept = outbox.value, outbox.price, self.linear, self.weight
        for old, new in zip(kept, (*offer, self._links.linear(), self._links.weight), strict=True):
            np.copyto(old, new, where=entering[self._slot_agent])

    def _judge(self, agent: int, inbox: Post, outbox: Post) -> None:
        """Yes, unless the stopping test fails on the agent's own links whatever the sums are."""
        own = slice(*self._slots[agent : agent + 2])
        offers = (Offer(post.value[own], post.price[own]) for post in (outbox, inbox))
        self.found[agent] = found = residuals(self._own_ends[agent], *offers)
        if found.excess(self._problem, KINDEST_COST) <= self._tol:
            self.stage[agent] = Stage.YES
        else:
            self.withdraw(agent, REST)

    def _count(self, awake: Flags, heard: Floats, inbox: Post, outbox: Post) -> None:
        no_yes, not_sure = (self._on_tree & (heard < stage) for stage in (Stage.YES, Stage.SURE))
        lack_yes, lack_sure = self._by_agent(no_yes), self._by_agent(not_sure)
        behind = inbox.sums * (self._on_tree & ~no_yes)
        own = self.cost, self.found[:, Residuals._fields.index("worth")]
        sums = np.array(own) + [self._by_agent(row) for row in behind]

        for agent in np.flatnonzero(awake & (self.stage == Stage.YES) & (lack_yes == 0)).tolist():
            cost, worth = sums[:, agent]
            found = Residuals(*self.found[agent])._replace(worth=worth)
            if found.excess(self._problem, cost) <= self._tol:
                self.stage[agent] = Stage.SURE
            else:
                self.withdraw(agent, REST)
        self.stage[awake & (self.stage == Stage.SURE) & (lack_sure == 0)] = Stage.DONE

        # An end passes on what its agent and all its other neighbours on the tree have said.
        at = self._agent
        others = np.where(lack_sure[at] > not_sure, Stage.YES, Stage.DONE)
        stage = np.minimum(self.stage[at], np.where(lack_yes[at] > no_yes, Stage.OPEN, others))
        rising = awake[at] & (stage > outbox.stage)
        np.copyto(outbox.stage, stage, where=rising)
        np.copyto(outbox.sums, sums[:, at] - behind, where=rising & self._on_tree)

    def _by_agent(self, by_end: np.ndarray) -> np.ndarray:
        return np.bincount(self._agent, by_end, len(self.stage))
