"""The usual faults of recorded traces: their kinds, and undoing those that one trace shows by itself."""
