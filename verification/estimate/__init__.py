"""The study `estimate` against known values: its coverage, and the work that it takes."""
