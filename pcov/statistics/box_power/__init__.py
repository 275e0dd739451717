"""The power spectrum's covariance, from periodic boxes."""
