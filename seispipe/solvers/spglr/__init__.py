"""LR-BPDN of Aravkin, Kumar, Mansour, Recht and Herrmann. Start at `pareto.py`."""
