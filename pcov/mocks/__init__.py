"""Test universes: Gaussian fields and a small particle-mesh gravity code."""
