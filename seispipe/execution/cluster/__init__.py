"""Starting, finding and checking a Dask cluster. Start at `client.py`."""
