"""From YAML to a validated, frozen experiment: the only place that sees raw input."""
