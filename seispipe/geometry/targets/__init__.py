"""Where the new traces of a trace table go."""
