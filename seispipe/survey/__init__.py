"""What the arrays mean: geometry, matricization, the baseline and synthetic surveys."""
