"""The estimators of a periodic box."""
