"""Fitting the terms to a set of traces, against kriging from their neighbours."""
