"""HEALPix maps, each with its mask. A job is one sky."""
