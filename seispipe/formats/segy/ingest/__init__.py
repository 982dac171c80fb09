"""From traces to a store on a grid. Start at `importing.py`."""
