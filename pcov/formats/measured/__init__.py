"""Power spectra as other programs have measured and saved them."""
