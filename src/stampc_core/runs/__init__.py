"""The record of a run, its figures and its plots."""

from stampc_core.runs.run import Event, Run, jsonable
from stampc_core.runs.triggers import TriggerLog, Triggers

__all__ = ["Event", "Run", "TriggerLog", "Triggers", "jsonable"]
