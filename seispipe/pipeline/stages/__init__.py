"""The stages of a run, on a grid and on a trace table alike. `order.py` lists them."""
