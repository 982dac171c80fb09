"""Low-rank completion of one frequency slice. Start at `solve.py`."""
