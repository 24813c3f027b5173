"""How many sources a covariance holds."""
