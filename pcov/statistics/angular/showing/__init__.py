"""What the report, the terminal and the exports say of angular spectra."""
