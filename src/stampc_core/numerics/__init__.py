"""Generated C and its cache, calling it in batches, and quadratic and linear programs."""
