"""From a pandapower net to checked arrays, to agents, and back to tables."""

PHYSICS = ("dc", "transport", "lindistflow")
