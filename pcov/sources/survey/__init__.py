"""A survey's own galaxies, or cut-sky mocks."""
