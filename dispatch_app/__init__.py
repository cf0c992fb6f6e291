"""Distributed optimal dispatch for pandapower grids. What this module exports is public."""

import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from grids.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from adapters.problem import Agent, Problem
    from dispatch_app.api import solve, solve_central, solve_problem
    from dispatch_app.comparison import compare
    from dispatch_app.dashboard import figures
    from dispatch_app.operation.ac import check_ac
    from dispatch_app.operation.settlement import settle
    from dispatch_app.operation.simulate import simulate
    from dispatch_app.result import Result
    from dispatch_app.store import load
    from dispatch_app.sweep import sweep

__all__ = [
    "Agent",
    "InfeasibleError",
    "InputError",
    "Problem",
    "Result",
    "check_ac",
    "compare",
    "figures",
    "load",
    "settle",
    "simulate",
    "solve",
    "solve_central",
    "solve_problem",
    "sweep",
]

# Imported on first use, so that the command starts at once.
_HOMES = {
    "Agent": "adapters.problem",
    "Problem": "adapters.problem",
    "Result": "dispatch_app.result",
    "check_ac": "dispatch_app.operation.ac",
    "compare": "dispatch_app.comparison",
    "figures": "dispatch_app.dashboard",
    "load": "dispatch_app.store",
    "settle": "dispatch_app.operation.settlement",
    "simulate": "dispatch_app.operation.simulate",
    "solve": "dispatch_app.api",
    "solve_central": "dispatch_app.api",
    "solve_problem": "dispatch_app.api",
    "sweep": "dispatch_app.sweep",
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(__import__(_HOMES[name], fromlist=[name]), name)

    def __setattr__(self, name: str, value: Any) -> None:
        # Importing the module `sweep` would otherwise put it in the place of the function.
        if not (name in _HOMES and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return __all__


sys.modules[__name__].__class__ = _Package
