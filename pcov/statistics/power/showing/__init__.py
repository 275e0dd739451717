"""A power spectrum's covariance in words and in figures."""
