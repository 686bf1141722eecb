"""From samples to numbers with intervals: moments, quantiles, laws and orders."""
