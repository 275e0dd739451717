"""Power spectra and correlation functions, as other programs have measured and saved them."""
