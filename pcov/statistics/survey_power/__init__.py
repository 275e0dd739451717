"""The power spectrum's covariance, from surveys themselves."""
