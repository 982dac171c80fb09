"""A slice's fit and its held-out trial, by either solver, once the settings are chosen."""
