"""Intervals, zonotopes, polytopes, and enclosures of a function over them."""
