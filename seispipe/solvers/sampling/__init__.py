"""The sampling operator `A` of matrix completion, in its several forms. Start at `base.py`."""
