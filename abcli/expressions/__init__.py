"""The expression language: trees, their parser, derivatives and notation."""
