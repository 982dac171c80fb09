"""One task on several Dask workers at once. Start at `executor.py`."""
