"""From a file's bytes to its traces and headers. Start at `reader.py`."""
