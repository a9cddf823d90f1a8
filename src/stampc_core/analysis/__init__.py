"""What can be said of a problem or of a finished run: checks, reports and replay."""
