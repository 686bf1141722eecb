"""The release, and the version of the arithmetic behind its results."""

__version__ = "0.4.0"

# Raise it when a change alters simulated values or what a checkpoint holds.
ENGINE_VERSION = 4
