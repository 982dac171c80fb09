"""Finding the entries to reject, with no count given. Start at `detection.py`."""
