"""Reconstruction at the true positions of the traces. Start at `solve.py`."""
