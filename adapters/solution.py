"""A dispatch as arrays in the order of its network, with a row per period."""

from __future__ import annotations

from dataclasses import dataclass

from adapters.problem import Floats


@dataclass(frozen=True)
class Solution:
    unit_mw: Floats
    flow_mw: Floats  # on a tie, as the owner of its start sees it
    energy_mwh: Floats
    charge_mw: Floats
    prices: Floats  # per MWh, by node
