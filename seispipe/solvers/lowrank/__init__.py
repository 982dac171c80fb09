"""Algorithm 4 of Baraldi, Kumar and Aravkin. Start at `sweep.py`."""
