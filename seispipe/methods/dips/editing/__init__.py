"""Making a line's records sound without a fit."""
