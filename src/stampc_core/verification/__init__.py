"""The proofs: of each plan, and of the terminal set in which it ends."""
