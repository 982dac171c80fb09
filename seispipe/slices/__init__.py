"""One frequency slice from start to finish: priors, outliers and tuning."""
