"""Files that list stations on the map. Start at `reading.py`."""
