"""Run the problems of any part, and count the answers against the limits."""
