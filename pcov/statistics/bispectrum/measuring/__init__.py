"""What is measured of each box for its triangles."""
