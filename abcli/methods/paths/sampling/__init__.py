"""The law of a model from a sample of paths: what is asked, how it streams, and what it gives."""
