"""Checking and designing the terminal set."""

from stampc_core.verification.terminal.verdicts import (
    examine_terminal,
    with_moved_terminal,
    with_proved_terminal,
)

__all__ = ["examine_terminal", "with_moved_terminal", "with_proved_terminal"]
