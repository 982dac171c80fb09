"""Surveys and results as Zarr stores. Start at `survey.py`."""
