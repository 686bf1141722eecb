"""Answers questions about one state by solving Kolmogorov's forward equation."""
