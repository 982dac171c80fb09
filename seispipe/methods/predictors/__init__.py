"""The ways to predict a trace from others. A new predictor is a file, and a line in `order.py`."""
