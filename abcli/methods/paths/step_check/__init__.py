"""Measures the bias of a sample, judges each number by it, and chooses a step that has none."""
