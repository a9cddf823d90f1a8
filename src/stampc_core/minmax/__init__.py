"""The min-max solver. Nothing in it is trusted: it only proposes policies to `verify`."""
