"""Files that list stations on the map. Start at `reading.py` for targets, and at `geometry.py` for a survey's own."""
