"""Dispatch beside its peers. `make bench` runs these, and writes the figures in docs/."""
