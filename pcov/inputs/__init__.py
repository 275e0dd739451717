"""Which files make a realisation, its units and selection, and whether it is sound."""
