"""Finding a survey's grid from its coordinates. Start at `fit.py`."""
