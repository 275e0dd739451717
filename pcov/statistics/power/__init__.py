"""What the power spectra of boxes and of surveys share."""
