"""Workflow files. Start at `keys.py`."""
