"""The steps in order, from a configuration to files: measure, fit, report."""
