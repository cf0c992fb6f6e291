"""Runs a problem of the paper's form until it converges, or must stop for another reason."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from adapters.problem import Floats, Problem
from dispatch_app.comms.faults import Faults
from dispatch_app.comms.paired import PairedChannel
from dispatch_app.options import NETWORK, Options
from dispatch_app.solver.anderson import Anderson
from dispatch_app.solver.ends import Ends
from dispatch_app.solver.links import Links
from dispatch_app.solver.local import LocalError, LocalProblems
from dispatch_app.solver.negotiation import Negotiation, Round
from dispatch_app.solver.outcome import Outcome
from dispatch_app.solver.rules import DEFAULT_STEP, PROVEN_STEP
from dispatch_app.solver.stopping import CALM_ROUNDS
from grids.errors import InputError

Watch = Callable[[Negotiation], bool | None]  # called after each round; True stops the run

PATIENCE = 200  # rounds for which the others go on after a link is cut for good
DIVERGED = 1e6  # times the typical quantity


def run(problem: Problem, options: Options, watch: Watch | None = None) -> Outcome:
    """Raises LocalError if an agent cannot solve its own problem in the first round."""
    negotiation, faults = prepare(problem, options)
    try:
        status, message = _negotiate(negotiation, faults, options, watch)
    except (KeyboardInterrupt, LocalError) as error:
        if not negotiation.history:
            raise
        status, message = "interrupted", "Stopped by the user before the agents agreed."
        if isinstance(error, LocalError):
            status, message = "failed", f"The own problem of {error.agent} is {error.reason}."
    return _outcome(negotiation, status, message)


def prepare(problem: Problem, options: Options) -> tuple[Negotiation, Faults]:
    rng = np.random.default_rng(options.seed)
    faults = Faults(problem, rng, options.link_up, options.agent_up, options.burst, options.outages)
    anderson = None
    if options.accelerate:
        if failing := sorted(options.given(NETWORK).keys() - {"seed", "burst"}):
            raise InputError(
                "accelerate needs sums over all agents in every round, so it is not sound on a "
                f"network that fails. Drop it, or drop {' and '.join(failing)}."
            )
        anderson = Anderson(len(problem.agents))
    ends = Ends(problem)
    links = Links(ends, options.method, step_size(options))
    solvers, channel = LocalProblems(problem, ends), PairedChannel(ends, faults)
    return Negotiation(problem, ends, links, solvers, channel, anderson), faults


def step_size(options: Options) -> float:
    step, limit = options.step or DEFAULT_STEP[options.method], PROVEN_STEP[options.method]
    if step >= limit:
        message = f"Convergence is proven for a step under {limit}; with {step} it may fail."
        warnings.warn(message, stacklevel=2)
    return step


def _negotiate(
    negotiation: Negotiation, faults: Faults, options: Options, watch: Watch | None
) -> tuple[str, str]:
    calm, deadline = 0, math.inf
    for number in range(1, options.max_rounds + 1):
        row = negotiation.round()
        stop = watch is not None and watch(negotiation)
        calm = calm + 1 if row.excess <= options.tol else 0
        if calm >= CALM_ROUNDS:
            return "converged", "The agents agree."
        if stop:
            return "interrupted", "Stopped by the user before the agents agreed."
        if not row.mismatch < DIVERGED * negotiation.problem.quantity:
            return "diverged", "The proposals grew without bound. Try a smaller step."
        if number % 10 == 0 and deadline == math.inf and faults.cut():
            deadline = number + PATIENCE
        if number >= deadline:
            break
    if cut := faults.cut():
        between = "; ".join(f"{a} and {b}" for a, b in cut)
        return "disconnected", f"Communication is cut for good between {between}."
    return "max_rounds", f"The agents did not agree within {options.max_rounds:,} rounds."


def _outcome(negotiation: Negotiation, status: str, message: str) -> Outcome:
    agents, ends, solvers = negotiation.problem.agents, negotiation.ends, negotiation.solvers

    def by_agent(values: Floats, sizes: list[int]) -> dict[str, Floats]:
        parts = np.split(values, np.cumsum(sizes)[:-1])
        return {agent.name: part for agent, part in zip(agents, parts, strict=True)}

    rows, last = negotiation.history, negotiation.history[-1]
    history = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="round"), Round._fields)
    variables = [len(agent.linear) for agent in agents]
    return Outcome(
        *(status, message, last.cost, len(rows), last.mismatch, history),
        decisions=by_agent(solvers.decisions(), variables),
        average_decisions=by_agent(solvers.decisions(averaged=True), variables),
        multipliers=by_agent(solvers.multipliers(), [len(agent.row_lower) for agent in agents]),
        shared=ends.by_end(negotiation.links.values()),
        prices=ends.by_end(negotiation.links.prices()),
    )
