"""The questions that studies ask, the answers that they get, and the methods between the two."""
