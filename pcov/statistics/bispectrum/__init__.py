"""The bispectrum of boxes, with their power spectrum. The formulas are in docs/method-bispectrum.md."""
