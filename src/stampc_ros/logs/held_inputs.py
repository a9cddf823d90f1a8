"""The inputs that a bag's commands held, and when they are unknown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.log_assembly import SECOND, Stamped, gap_starts
from stampc_core.problem.problem import Problem
from stampc_ros.drivers.commands import ConstantField, InputField
from stampc_ros.logs.topic_values import TopicValues

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.logs.log_assembly import Instants

_GAP = 10  # usual spacings; a best-effort sensor may lose a few messages
_DRIVER_TIMEOUT = SECOND // 2  # diff_drive_controller's


def held_inputs(
    problem: Problem, commands: Mapping[str, TopicValues], instants: Mapping[str, Instants]
) -> tuple[dict[str, Stamped], list[str]]:
    """Return each input by name, and warnings. `instants` has those of every topic that is read."""
    notes = []
    every = np.sort(np.concatenate(list(instants.values())))
    gaps = gap_starts(every, max(instants.values(), key=len), _GAP)
    if len(gaps):
        notes.append(
            f"the inputs are unknown in the gaps of the recording: {len(gaps):,}, the first "
            f"{(gaps[0] - every[0]) / SECOND:.3f} s in"
        )
    inputs: dict[str, Stamped] = {}
    constants = []
    for topic, values in commands.items():
        for field, column in values.columns():
            series = Stamped(instants[topic], column)
            if isinstance(field, InputField):
                name = problem.inputs[field.index].name
                inputs.setdefault(name, series.unknown_from(gaps))
                notes += _silences(name, series, every)
            elif isinstance(field, ConstantField):
                constants.append(series)
                if count := int(np.isnan(column).sum()):
                    notes.append(
                        f"the inputs are unknown after {count:,} of the messages on {topic}, "
                        f"where {field.path.text} is not {field.value}"
                    )
    return {name: _gated(series, constants) for name, series in inputs.items()}, notes


def _gated(command: Stamped, constants: list[Stamped]) -> Stamped:
    """Make a command unknown for as long as any constant is not at its value."""
    instants = np.unique(np.concatenate([it.instants for it in (command, *constants)]))
    return Stamped(
        instants, command.held_at(instants) + sum(it.held_at(instants) for it in constants)
    )


def _silences(name: str, command: Stamped, every: Instants) -> list[str]:
    """Describe where a steady stream of commands first broke off while the rest went on."""
    sent = np.append(np.sort(command.instants), every[-1])
    starts = gap_starts(sent, command.instants, _GAP)
    ends = sent[np.searchsorted(sent, starts)]
    goes_on = (
        np.searchsorted(every, ends) > np.searchsorted(every, starts + (ends - starts) // 2) + 1
    )
    matters = goes_on & (ends - starts > _DRIVER_TIMEOUT) & (np.abs(command.held_at(starts)) > 0)
    return [
        f"{name} was not sent for {(end - start) / SECOND:.3g} s, "
        f"{(start - every[0]) / SECOND:.3f} s in, and was taken as held; a driver with a timeout "
        "would have stopped"
        for start, end in zip(starts[matters][:1], ends[matters][:1], strict=True)
    ]
