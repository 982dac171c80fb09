"""Factors as functions of position, interpolated at each trace. Start at `basis.py`."""
