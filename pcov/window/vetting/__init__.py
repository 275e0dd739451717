"""Whether a survey's catalogues are sound, and belong together."""
