"""From a file, or from CasADi expressions, to a checked and immutable problem."""
