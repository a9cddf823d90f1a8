"""Checks of a problem, and the reports, model validation and replay of a finished run."""
