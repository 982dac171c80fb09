"""Surveys whose traces lie anywhere. Start at `acquisition.py`."""
