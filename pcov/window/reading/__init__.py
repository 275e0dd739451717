"""Randoms, galaxies and masks, from files or arrays."""
