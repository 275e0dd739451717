"""Text tables of any length, read in pieces."""
