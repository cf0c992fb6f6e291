"""Which messages arrive: in simulation, or over a real transport."""
