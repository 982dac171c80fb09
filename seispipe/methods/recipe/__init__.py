"""Which steps a survey gets, and why it does not get the others."""
