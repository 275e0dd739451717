"""Randoms whose redshifts are drawn from the galaxies' own: how that shows, and what it takes from a covariance."""
