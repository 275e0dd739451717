"""The joint fit of samples that overlap. The formulas are in docs/method-samples.md."""
