"""General tests of any catalogue or mesh: whether it fills its window, and whether any of it is a copy."""
