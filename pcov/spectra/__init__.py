"""From a density mesh to a Measurement: the band-limited transform and the estimators."""
