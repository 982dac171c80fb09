"""The report's plots for a trace table."""
