"""Fits parameters to data, by likelihoods and least squares that rest on the methods."""
