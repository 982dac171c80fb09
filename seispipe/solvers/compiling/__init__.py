"""What the compiled loops are written with."""
