"""The errors that stampc raises on purpose."""

from __future__ import annotations

_END = 2000  # characters that are kept at each end of a cause


class StampcError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(StampcError, ValueError):
    """Something that the user supplied is wrong. Commands exit with status 2."""


class ProblemError(InputError):
    """A problem is wrong.

    Attributes:
        cause: What is wrong.
        key: The dotted path of the key at fault, or "" if there is none.
        file: The problem file, or "" for a problem built in Python.
    """

    def __init__(self, cause: str, key: str = "", file: str = "") -> None:
        if len(cause) > 2 * _END:  # a list of names can be as long as the file
            cause = f"{cause[: _END - 5]} ... {cause[-_END:]}"
        super().__init__(cause, key, file)
        self.cause, self.key, self.file = cause, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.cause) if part)


class TerminalError(StampcError):
    """No proved terminal set is available, so a controller would have no guarantee."""


class TargetError(InputError):
    """A target cannot be held or reached. The previous target stays in force."""
