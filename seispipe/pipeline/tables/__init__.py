"""How a trace table lists its traces for the stages: in blocks of rows, and in tiles of midpoints."""
