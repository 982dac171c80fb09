"""An areal survey as plane waves in patches of midpoints, whose dips and noise are learnt. Start at `area.py`."""
