"""Pairs of points by their separation and its direction, for the correlation function."""
