"""CSV, figures, LaTeX and provenance: the only place that writes results."""
