"""From fitted a₀ and T₀ to the three terms of the covariance, with checks on the result."""
