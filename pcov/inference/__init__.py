"""From measurements to the response a₀ and the trispectrum T₀."""
