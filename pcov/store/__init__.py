"""Files that pcov writes: measurements, covariances, and the record of which boxes are done."""
