"""The survey formats in fixed columns: SPS, P1/90 and SEG-P1."""
