"""Arrays in, arrays out, with no seismic: the papers' algorithms and what they share."""
