"""From the boxes' soft modes to their slopes and their scatter."""
