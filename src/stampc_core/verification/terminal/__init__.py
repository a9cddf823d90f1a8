"""Proving a file's terminal set, and offering one for a file that has none."""

from stampc_core.verification.terminal.linearisation import require_stabilisable
from stampc_core.verification.terminal.riccati import is_riccati_terminal, riccati_terminal
from stampc_core.verification.terminal.verdicts import (
    examine_terminal,
    with_proved_terminal,
)

__all__ = [
    "examine_terminal",
    "is_riccati_terminal",
    "require_stabilisable",
    "riccati_terminal",
    "with_proved_terminal",
]
