"""Asks of a recorded run whether the model and its declared bounds can have produced it."""

from stampc_core.analysis.validation.model_check import ModelCheck, check_model

__all__ = ["ModelCheck", "check_model"]
