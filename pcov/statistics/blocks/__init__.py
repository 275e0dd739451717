"""Any mixture of spectra and correlation functions, of any pairs of fields, as one matrix."""
