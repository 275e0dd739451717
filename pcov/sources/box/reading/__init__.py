"""From a box's files to its meshes, with the checks on the way."""
