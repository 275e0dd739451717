"""Whether the points that were read are one whole periodic box."""
