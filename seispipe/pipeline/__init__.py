"""A request from end to end. Start at `run.py`."""
