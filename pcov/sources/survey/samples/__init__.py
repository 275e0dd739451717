"""Several named samples of one survey."""
