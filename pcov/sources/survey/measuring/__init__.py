"""The estimators on the sky."""
