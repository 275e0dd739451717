"""Linear power spectra, from tables or CLASS, and perturbation theory."""
