"""Every option of a run, once: keyword arguments, flags and saved records all come from here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import Field, dataclass, field, fields
from difflib import get_close_matches
from typing import Any, Self

from adapters import PHYSICS
from dispatch_app import values
from grids.errors import InputError

PROBLEM, METHOD, NETWORK = "the problem", "the method", "the communication network"
STORED = PROBLEM, METHOD, NETWORK
PLACE = "where it runs"  # no part of a saved run, and never to be taken from a file or a request


def _option(group: str, default: Any, kind: values.Kind, flag: str, about: str) -> Any:
    metadata = {"group": group, "kind": kind, "flag": flag, "help": about}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Options:
    agents: str | int | Mapping[int, str] = _option(
        PROBLEM, "auto", values.agents, "--agents WHO",
        "auto, bus, area, zone, a number of areas, or a CSV of bus and agent",
    )  # fmt: skip
    physics: str = _option(
        PROBLEM, "dc", values.one_of(*PHYSICS), "--physics MODEL", ", ".join(PHYSICS)
    )
    lost_load_price: float | None = _option(
        PROBLEM, None, values.positive, "--lost-load-price PRICE",
        "shed load at this price per MWh where that is cheaper, or the only way",
    )  # fmt: skip
    default_prices: Mapping[str, float] | None = _option(
        PROBLEM, None, values.named(values.number()), "--default-prices TABLE=PRICE,...",
        "prices per MWh for a grid without costs, such as ext_grid=80,sgen=0",
    )  # fmt: skip
    load_scale: float = _option(
        PROBLEM, 1.0, values.number("a number from 0", lambda x: x >= 0), "--load-scale FACTOR",
        "multiply every load",
    )  # fmt: skip
    changes: Mapping[str, float | bool] | None = _option(
        PROBLEM, None, values.named(values.cell), "--changes CELL=VALUE,...",
        "what-ifs, such as storage.0.max_e_mwh=4,line.3.in_service=false",
    )  # fmt: skip

    method: str = _option(
        METHOD, "dal", values.one_of("dal", "admm"), "--method NAME",
        "dal is the paper's method; admm is relaxed ADMM",
    )  # fmt: skip
    accelerate: bool = _option(
        METHOD, False, values.switch, "--accelerate",
        "Anderson mixing: far fewer rounds, but it needs a network that never fails",
    )  # fmt: skip
    step: float | None = _option(
        METHOD, None, values.number("above 0 and at most 1", lambda x: 0 < x <= 1), "--step ETA",
        "the paper's step size, just under 1/4 by default; for admm, the relaxation",
    )  # fmt: skip
    tol: float = _option(
        METHOD, 1e-4, values.number("from 1e-9 to 0.1", lambda x: 1e-9 <= x <= 0.1), "--tol TOL",
        "relative accuracy at which to stop",
    )  # fmt: skip
    max_rounds: int = _option(
        METHOD, 50_000, values.whole(1), "--max-rounds N", "give up after this many rounds"
    )

    link_up: float | Sequence[float] | Mapping[str, float] = _option(
        NETWORK, 1.0, values.chances, "--link-up CHANCE",
        "chance that a link is up in a round: 0.7, or 0.9,A/B=0.5 to single one out",
    )  # fmt: skip
    agent_up: float | Sequence[float] | Mapping[str, float] = _option(
        NETWORK, 1.0, values.chances, "--agent-up CHANCE",
        "chance that an agent is awake in a round: 0.9, or 0.9,A=0.5",
    )  # fmt: skip
    burst: float = _option(
        NETWORK, 1.0, values.number("a number from 1", lambda x: x >= 1), "--burst FACTOR",
        "make link failures this many times as long, and as much rarer",
    )  # fmt: skip
    outages: Sequence[str] = _option(
        NETWORK, (), values.texts, "--outages WHO@FIRST-LAST",
        "rounds in which an agent (A@50-80) or a link (A/B@50-, for good) is out",
    )  # fmt: skip
    loss: float = _option(
        NETWORK, 0.0, values.loss, "--loss CHANCE",
        "chance that one message is lost, whatever happens to the one going the other way",
    )  # fmt: skip
    delay: int = _option(
        NETWORK, 0, values.whole(0, 1000), "--delay ROUNDS",
        "most rounds that a message is late; messages then also overtake each other",
    )  # fmt: skip
    duplicates: float = _option(
        NETWORK, 0.0, values.chance, "--duplicates CHANCE", "chance that a message arrives twice"
    )
    seed: int = _option(NETWORK, 0, values.whole(0), "--seed N", "the same seed gives the same run")

    broker: str | None = _option(
        PLACE, None, values.text, "--broker URL",
        "run each agent as a process of its own, over MQTT: mqtt://HOST or mqtts://HOST",
    )  # fmt: skip
    cluster: str | None = _option(
        PLACE, None, values.text, "--cluster WHERE",
        "spread the work over Dask workers: local, local:COUNT, or a scheduler's address",
    )  # fmt: skip

    @classmethod
    def of(cls, given: Mapping[str, Any], *groups: str) -> Self:
        """Checked options, from Python values or the text of flags. None is the default."""
        known = {option.name: option for option in cls.fields(*groups or (*STORED, PLACE))}
        checked = {}
        for name, value in given.items():
            if name not in known:
                near = "".join(f" Did you mean {n}?" for n in get_close_matches(name, known, 1))
                raise InputError(f"{name} is not an option here.{near}")
            try:
                if value is not None and value is not known[name].default:
                    checked[name] = known[name].metadata["kind"](value)
            except ValueError as expected:
                raise InputError(f"{name} must be {expected}, not {value!r}.") from None
        return cls(**checked)

    @classmethod
    def fields(cls, *groups: str) -> list[Field[Any]]:
        """The options in these groups, or all that are stored."""
        return [f for f in fields(cls) if f.metadata["group"] in (groups or STORED)]

    def given(self, *groups: str) -> dict[str, Any]:
        """The options that differ from their defaults."""
        chosen = ((f, getattr(self, f.name)) for f in self.fields(*groups))
        return {f.name: value for f, value in chosen if value not in (f.default, [], {})}

    def flags(self) -> list[str]:
        """The command-line arguments that give these options. `agents` must not be a mapping."""
        words = []
        for option in self.fields():
            if (value := self.given().get(option.name)) is None:
                continue
            flag, kind = option.metadata["flag"].split()[0], option.metadata["kind"]
            for item in value if kind is values.texts else [value]:
                words += [flag] if kind is values.switch else [flag, values.as_text(item)]
        return words
