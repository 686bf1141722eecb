"""From a model and a scheme to a step program, and from that to machine code that steps paths."""
