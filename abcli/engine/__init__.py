"""Noise, block stepping, executors and checkpoints. It knows no study or scheme by name."""
