"""What Gaussian fields give in their windows, for any pairs of them."""
