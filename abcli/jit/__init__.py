"""From Python to machine code: tracing, vector maths and the cache."""
