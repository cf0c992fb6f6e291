"""Distributed optimal dispatch for pandapower grids. What this module exports is public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from grids.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from adapters.problem import Agent, Problem
    from dispatch_app.api import solve, solve_central, solve_problem
    from dispatch_app.comparison import compare
    from dispatch_app.result import Result
    from dispatch_app.store import load

__all__ = [
    "Agent",
    "InfeasibleError",
    "InputError",
    "Problem",
    "Result",
    "compare",
    "load",
    "solve",
    "solve_central",
    "solve_problem",
]

# Imported on first use, so that the command starts at once.
_HOMES = {
    "Agent": "adapters.problem",
    "Problem": "adapters.problem",
    "Result": "dispatch_app.result",
    "compare": "dispatch_app.comparison",
    "load": "dispatch_app.store",
    "solve": "dispatch_app.api",
    "solve_central": "dispatch_app.api",
    "solve_problem": "dispatch_app.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
