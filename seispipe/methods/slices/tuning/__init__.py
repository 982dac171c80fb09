"""Choosing the settings that are left at `auto`, on held-out shots. Start at `search.py`."""
