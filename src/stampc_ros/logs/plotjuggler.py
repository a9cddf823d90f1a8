"""Finds a drivers file's fields among the headers that PlotJuggler exports.

A header is a topic and a path, as in `/odom/pose/pose/position/x`, `/joint_states/elbow/position`
or `/commands/data[0]`, which older releases write as `/commands/data.0`.
"""

from __future__ import annotations

import contextlib
import functools
import math
import re
from collections.abc import Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from stampc_core.analysis.fitting.logs.csv_log import ColumnRule
from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_ros.drivers.drivers_file import constant_value, opened_drivers
from stampc_ros.drivers.fields import ANGLES, UnreadableError, euler_angle
from stampc_ros.drivers.sections import FieldSection, SourceSection
from stampc_ros.logs.namespaces import choose_namespace, full_name
from stampc_ros.logs.topic_values import SAME_CONSTANT

_PATH = re.compile(r"/?\w+/[\w/.\[\]:-]+")


class PlotJugglerColumns:
    """A `ColumnFinder`. It needs no message types, so it takes the file's paths on trust."""

    def __init__(self, drivers: str, namespace: str | None) -> None:
        with opened_drivers(drivers) as (_, self._section):
            self._namespace = namespace

    def __call__(self, headers: Sequence[str]) -> dict[str, ColumnRule]:
        """Return a rule for each state and input whose columns are there."""
        section = self._section
        places = {_path(it): place for place, it in enumerate(headers) if _PATH.fullmatch(it)}
        above = {it[: end.start()] for it in places for end in re.finditer("/", it)}
        space = choose_namespace([*section.sensors, *section.commands], above, self._namespace)
        rules = {}
        for topic, sensor in section.sensors.items():
            for name, source in sensor.states.items():
                path = _path(f"{full_name(topic, space)}/{source.joint or ''}/{source.field}")
                if rule := _state_rule(path, source, sensor.latency, places):
                    rules[name] = rule
        fields = {
            places[path]: entry
            for topic, command in section.commands.items()
            for field, entry in command.fields.items()
            if (path := _path(f"{full_name(topic, space)}/{field}")) in places
        }
        constants = {at: value for at, it in fields.items() if (value := _constant(it)) is not None}
        for place, entry in fields.items():
            if entry.input:
                convert = functools.partial(_input, entry, list(constants.values()))
                rules.setdefault(entry.input, ColumnRule((place, *constants), convert))
        return rules


def _path(header: str) -> str:
    return "/" + "/".join(re.findall(r"[^/.\[\]]+", header))


def _state_rule(
    path: str, source: SourceSection, latency: float, places: Mapping[str, int]
) -> ColumnRule | None:
    owner, _, last = path.rpartition("/")
    quaternion = [f"{owner}/{part}" for part in "xyzw"]
    is_angle = last in ANGLES and any(it in places for it in quaternion)
    is_angle |= last in ANGLES and owner.endswith(("orientation", "rotation", "quaternion"))
    wraps = is_angle if source.wrap is None else source.wrap

    def state(field: Array) -> Array:
        offset = field - source.zero
        turns = np.rint(np.where(np.isfinite(offset), offset, 0) / math.tau) if wraps else 0
        return np.asarray(source.scale * (offset - math.tau * turns))

    if is_angle and all(it in places for it in quaternion):
        parts = tuple(places[it] for it in quaternion)
        return ColumnRule(parts, lambda *columns: state(_angles(last, columns)), latency)
    if path in places:
        return ColumnRule((places[path],), state, latency)
    if is_angle and f"{path}_deg" in places:
        return ColumnRule((places[f"{path}_deg"],), lambda it: state(np.radians(it)), latency)
    return None


def _angles(angle: str, columns: Sequence[Array]) -> Array:
    angles = np.full(len(columns[0]), np.nan)
    rows = np.flatnonzero(~np.isnan(columns).any(axis=0))
    for row, (x, y, z, w) in zip(rows, np.transpose(columns)[rows].tolist(), strict=True):
        try:
            angles[row] = euler_angle(SimpleNamespace(x=x, y=y, z=z, w=w), angle)
        except UnreadableError:
            angles[row] = np.inf
    return angles


def _constant(entry: FieldSection) -> float | None:
    """Return the number that a field holds under a plan, if a stop changes it."""
    if entry.value is not None and entry.stop is not None:
        for kind in ("double", "boolean"):
            with contextlib.suppress(ProblemError):
                value, stop = (float(constant_value(it, kind)) for it in (entry.value, entry.stop))
                return None if value == stop else value
    return None


def _input(entry: FieldSection, values: Sequence[float], field: Array, *constants: Array) -> Array:
    """Undo `zero` and `scale`. The input is unknown while a constant is not at its value."""
    inputs = (_held(field) - entry.zero) / entry.scale
    for value, column in zip(values, constants, strict=True):
        inputs[~np.isclose(_held(column), value, rtol=SAME_CONSTANT, atol=0)] = np.inf
    return np.where(np.isnan([field, *constants]).all(axis=0), np.nan, inputs)


def _held(column: Array) -> Array:
    rows = np.where(np.isnan(column), 0, np.arange(len(column)))
    return np.asarray(column[np.maximum.accumulate(rows)])
