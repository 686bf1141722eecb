"""Where and when jobs run: threads, Dask, progress and checkpoints."""
