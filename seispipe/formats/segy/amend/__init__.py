"""Positions, scales and the choice of traces, where the plain headers do not settle them. Start at `amending.py`."""
