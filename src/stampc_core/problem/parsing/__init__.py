"""From the text of a problem file, or from Python values, to a checked problem."""
