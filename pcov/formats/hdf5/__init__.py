"""Reading HDF5 safely, whatever the file holds."""
