"""Equations, their domains, the catalogue and reflection."""
