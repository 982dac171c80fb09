"""From traces to the slices that are fitted, and back. Start at `flattening.py`."""
