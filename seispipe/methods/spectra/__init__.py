"""Kriging in small patches under a spectrum that each patch learns: a stack's holes, and offsets beyond the records."""
