"""From measurements to the terms of a covariance."""
