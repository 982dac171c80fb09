"""`complete_slice`: one frequency slice by itself, with no time axis."""
