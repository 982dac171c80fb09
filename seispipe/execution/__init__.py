"""Where tasks run: on this process's threads, or on Dask. Start at `runner.py`."""
