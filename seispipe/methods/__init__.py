"""The ways to reconstruct a survey. They see arrays and geometry, and neither files nor Dask."""
