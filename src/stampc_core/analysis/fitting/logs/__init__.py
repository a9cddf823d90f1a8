"""What a log says, whatever its file, and how a CSV file is read."""
