"""Least squares and maximum likelihood: the constants, and how large each source of error is."""
