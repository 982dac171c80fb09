"""Algorithms 1 to 3 of Baraldi, Kumar and Aravkin. Start at `relaxation.py`."""
