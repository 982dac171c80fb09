"""Arrays in, arrays out: projections, proximal maps, Algorithms 1 to 4 and LR-BPDN."""
