"""The stationary law of a system, from many paths that have outrun their burn-in."""
