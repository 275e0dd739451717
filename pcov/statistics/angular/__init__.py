"""Angular spectra of maps on the sphere. The formulas are in docs/method-maps.md."""
