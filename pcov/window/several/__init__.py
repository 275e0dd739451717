"""The windows of several samples that overlap. The formulas are in docs/method-samples.md."""
