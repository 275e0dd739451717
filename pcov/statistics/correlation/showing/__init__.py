"""What the report and the terminal show of a correlation function."""
