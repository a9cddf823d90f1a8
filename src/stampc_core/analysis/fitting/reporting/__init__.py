"""A fit as entries of the problem file, as words and as a page."""
