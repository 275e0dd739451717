"""From the surveys' soft modes to their slopes and their scatter."""
