"""From a shape, a mask or randoms to one Window."""
