"""Imports Matplotlib, whatever MPLBACKEND says.

Jupyter hands its own backend to every command that it starts, and Matplotlib refuses to be
imported where that one is not installed. Files need no backend.
"""

import os
import sys
from contextlib import suppress

_chosen = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib import font_manager
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.patheffects import withStroke
    from matplotlib.text import Text
    from matplotlib.ticker import ScalarFormatter
finally:
    if _chosen is not None:
        os.environ["MPLBACKEND"] = _chosen

if _chosen:
    with suppress(ValueError):  # the caller's own plots still go where they were meant to
        matplotlib.rcParams["backend"] = _chosen

__all__ = ["Axes", "Figure", "ScalarFormatter", "Text", "font_manager", "matplotlib", "withStroke"]
