"""The local predictors, which guess a trace from the records around it, and their blend with Algorithm 4."""
