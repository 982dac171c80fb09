"""Trace tables as Zarr stores: a row for each trace, wherever it lies. Start at `traces.py`."""
