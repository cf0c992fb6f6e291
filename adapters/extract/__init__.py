"""From a pandapower net and its profiles to the checked arrays of `adapters.network`."""

from adapters.extract.build import build_network, check
from adapters.extract.costs import DEFAULT_PRICES
from adapters.extract.table import Finding

__all__ = ["DEFAULT_PRICES", "Finding", "build_network", "check"]
