"""Self-triggered adaptive min-max MPC. This package imports no ROS.

    controller = Controller(load_problem("cart"))
    decision = controller.step([1.0, 1.0])

The names below are the public API. Everything else may change between releases.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from stampc_core.budget import Budget
from stampc_core.decision import Decision, Status
from stampc_core.errors import InputError, ProblemError, StampcError, TargetError, TerminalError

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.control.targets import Route
    from stampc_core.problem import (
        Problem,
        build_problem,
        load_problem,
        parse_problem,
        save_problem,
    )

__all__ = [
    "Budget",
    "Controller",
    "Decision",
    "InputError",
    "Problem",
    "ProblemError",
    "Route",
    "StampcError",
    "Status",
    "TargetError",
    "TerminalError",
    "build_problem",
    "load_problem",
    "parse_problem",
    "save_problem",
]

_HOMES = {"Controller": "control.controller", "Route": "control.targets"}


def __getattr__(name: str) -> object:
    """Import the solver only when it is asked for, since a recorder or an actuator has no need."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'problem')}"), name)
