"""Model validation: can the model, within its declared bounds, have produced a recorded run?"""

from stampc_core.analysis.validation.model_check import ModelCheck, check_model

__all__ = ["ModelCheck", "check_model"]
