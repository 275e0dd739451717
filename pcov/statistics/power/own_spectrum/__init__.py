"""covariance.spectrum: the user's own measurement says which spectrum the covariance is for."""
