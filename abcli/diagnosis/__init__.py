"""What the coefficients say before any path is run: Feller's classes and regularity."""
