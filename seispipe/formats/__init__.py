"""Zarr stores, SEG-Y and Seismic Unix files, and workflow files."""
