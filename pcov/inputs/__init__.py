"""From files to density planes: one module for each format, painting, and finding the boxes."""
