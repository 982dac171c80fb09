"""How good each new trace is, judged on records that a trial fit did not see. Start at `errors.py`."""
