"""From points to the planes of a mesh."""
