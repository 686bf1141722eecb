"""What joins the package to Numba: code generation, vector maths and the cache."""
