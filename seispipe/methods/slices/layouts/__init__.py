"""All that differs between an areal survey and a 2D line."""
