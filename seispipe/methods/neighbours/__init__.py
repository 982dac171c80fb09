"""Traces at their positions, and kriging from the nearest ones."""
