"""The same for every pair of several fields."""
