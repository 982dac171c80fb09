"""The headers of traces that no file held, after the conventions of those that one did."""
