"""The record of a run."""

from stampc_core.runs.run import Run, jsonable
from stampc_core.runs.triggers import TriggerLog, Triggers

__all__ = ["Run", "TriggerLog", "Triggers", "jsonable"]
