"""The Monte Carlo method: samples of paths, their mergeable summaries, and checks of their bias."""
