"""The look of every figure, and the figures that any table of rows has."""
