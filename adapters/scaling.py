"""The weights of the links, from the grid alone: no user tunes a penalty."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from adapters.merit import Guess
from adapters.network import Network
from adapters.problem import Floats, Ints, Matrix

Quantity = tuple[str, int]  # the name of a table of variables, and a branch


def roots(network: Network, owner: Ints, guess: Guess, links: list[list[Quantity]]) -> list[Floats]:
    """For each link, the root of its weight for one hour."""
    weight = guess.price / (guess.load_mw / (owner.max() + 1))
    return [np.eye(len(link)) * np.sqrt(weight) for link in links]


def over_periods(root: Floats, hours: Floats) -> Matrix:
    return Matrix(sparse.kron(sparse.diags_array(np.sqrt(hours)), Matrix(root), format="csr"))
