"""Surface-consistent statics and gains: record = source term · receiver term · model."""
