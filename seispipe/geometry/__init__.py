"""Where the traces stand: spreads, offsets, grids, and a slice's matrix."""
