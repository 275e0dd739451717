"""What a survey sees of a model: its window, its integral constraints, and its estimator's modes."""
