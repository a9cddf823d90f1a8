"""Linear programs: the bounds and ranges that explain every step."""
