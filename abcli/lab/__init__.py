"""What studies share: keys, settings, cases, probes and advice."""
