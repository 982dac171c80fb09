"""From a store to a file. Start at `exporting.py`."""
