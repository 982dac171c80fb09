"""Repair of one shot gather at a time, by sparsity in curvelets or windowed Fourier. Start at `repair.py`."""
