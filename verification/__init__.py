"""Slow statistical checks of abcli against independent answers: `python -m verification`."""
