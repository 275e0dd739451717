"""HEALPix maps, and the tables that go with them."""
