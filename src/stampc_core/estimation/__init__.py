"""What the samples say about the unknown parameters."""
