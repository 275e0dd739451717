"""The covariance of the correlation function. The formulas are in docs/method-correlation.md."""
