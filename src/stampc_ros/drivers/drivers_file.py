"""Reads a drivers file, and checks it against the problem and the message types."""

from __future__ import annotations

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi
from pydantic import TypeAdapter, ValidationError

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.document import decode, read_document
from stampc_core.problem.parsing.schema import number, validated, whole_number
from stampc_core.problem.problem import Problem
from stampc_core.problem.wording import quoted, suggestion
from stampc_ros.drivers import sections
from stampc_ros.drivers.commands import CommandTopic, ConstantField, DriverCommands, InputField
from stampc_ros.drivers.fields import (
    INTEGER,
    REALS,
    TIME,
    FieldPath,
    message_type,
    own_stamp,
    parse_path,
)
from stampc_ros.drivers.order_topics import OrderReader, order_readers
from stampc_ros.drivers.sensor import DriverSensor, SensorTopic, Source
from stampc_ros.drivers.sources import odometry_topic, source_of, under
from stampc_ros.shipped import config_dir

_SCOPE = {"pi": casadi.SX(math.pi)}

TypeFinder = Callable[[str], Any]
"""Returns the message class or the `DescribedType` with a name, or raises ProblemError."""


@dataclass(frozen=True)
class Drivers:
    """The two ends of a robot: what is measured, and what is commanded.

    Attributes:
        readers: For each topic that brings references or online values, what reads its messages.
        warnings: What the file may say, but seldom means.
    """

    sensor: DriverSensor
    commands: DriverCommands
    readers: Mapping[str, OrderReader]
    warnings: tuple[str, ...] = ()


def load_drivers(path: str | os.PathLike[str], problem: Problem) -> Drivers:
    """Read a drivers file, or a shipped one by its name, such as "diff_drive".

    Raises:
        ProblemError: With the file, the key and the cause.
    """
    with opened_drivers(path) as (file, section):
        channels, sources = sensor_topics(section, problem, message_type)
        measured = {state.name for state in problem.states if state.measured}
        read = [source for source in sources if source.state in measured]
        warnings = tuple(f"{file}: {text}" for text in source_warnings(sources, problem))
        odometry = odometry_topic(sources)  # it names the frame, even if no state is read from it
        needed = {odometry, *(source.topic for source in read)}
        channels = [channel for channel in channels if channel.topic in needed]
        sensor = DriverSensor(channels, read, [state.name for state in problem.states], odometry)
        resend_period = 1 / section.resend_rate if section.resend_rate else None
        commands = DriverCommands(command_topics(section, problem, message_type), resend_period)
        return Drivers(sensor, commands, order_readers(section, problem, sources), warnings)


@contextlib.contextmanager
def opened_drivers(path: str | os.PathLike[str]) -> Iterator[tuple[Path, sections.DriversSection]]:
    """Yield a drivers file's path and keys, and put that path into any ProblemError meanwhile."""
    shipped = {file.stem: file for file in sorted((config_dir() / "drivers").glob("*.yaml"))}
    file = Path(path).expanduser()
    if not file.is_file():
        file = shipped.get(os.fspath(path), file)
    try:
        with file.open("rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        cause = f"{error.strerror}; the shipped drivers files are {', '.join(shipped)}"
        raise ProblemError(cause, file=str(file)) from None
    try:
        if len(content) > limits.FILE_BYTES:
            raise ProblemError(f"larger than the limit of {limits.FILE_BYTES} bytes")
        yield file, validated(sections.DriversSection, read_document(decode(content)).tree, _SCOPE)
    except ProblemError as error:
        raise ProblemError(error.cause, error.key, error.file or str(file)) from None


def sensor_topics(
    file: sections.DriversSection, problem: Problem, find_type: TypeFinder
) -> tuple[list[SensorTopic], list[Source]]:
    """Check `sensors`. Return its topics, and the sources in the order of the states."""
    states = [state.name for state in problem.states]
    channels: list[SensorTopic] = []
    sources: dict[str, Source] = {}
    for topic, section in file.sensors.items():
        with under("sensors", topic):
            channels.append(_channel(topic, section, find_type))
        for name, entry in section.states.items():
            with under("sensors", topic, "states", name):
                if name not in states:
                    raise ProblemError(f"the problem has no such state; {suggestion(name, states)}")
                if name in sources:
                    raise ProblemError(f"this state already comes from {sources[name].topic}")
                sources[name] = source_of(name, topic, channels[-1].type, entry)
    if missing := [it.name for it in problem.states if it.measured and it.name not in sources]:
        raise ProblemError(f"no field gives the state {', '.join(missing)}", "sensors")
    return channels, [sources[name] for name in states if name in sources]


def source_warnings(sources: Sequence[Source], problem: Problem) -> list[str]:
    """Describe what the sources may say, but seldom mean."""
    measured = {state.name for state in problem.states if state.measured}
    read = [source for source in sources if source.state in measured]
    return [*_ignored(sources, read), *_shared_fields(read), *_seams(read, problem)]


def _ignored(sources: Sequence[Source], read: Sequence[Source]) -> Iterator[str]:
    """Describe each field that is given for a state which is not measured."""
    for source in sources:
        if source not in read:
            yield f"{source} is not read, since the state {source.state} has 'measured: false'"


def _shared_fields(sources: Sequence[Source]) -> Iterator[str]:
    """Describe each field that gives several states, as a copied line that was not edited would."""
    readers: dict[str, list[str]] = {}
    for source in sources:
        readers.setdefault(str(source), []).append(source.state)
    for field, states in readers.items():
        if len(states) > 1:
            yield f"the states {' and '.join(states)} are read from the same field, {field}"


def _seams(sources: Sequence[Source], problem: Problem) -> Iterator[str]:
    """Describe each state that may jump where its field wraps, in a way that is not allowed for."""
    states = {state.name: state for state in problem.states}
    for source in sources:
        state = states[source.state]
        seam = 0.99 * math.pi * abs(source.scale)  # limits of 3.14 do not keep a state from it
        if not source.wrap or source.path.angle == "pitch" or -seam < state.min < state.max < seam:
            continue
        size, is_whole = math.tau * abs(source.scale), float(source.scale).is_integer()
        jump = f"the state {state.name} jumps by {size:.4g} where {source} wraps"
        if state.angle and not is_whole:
            yield f"{jump}, but 'angle: true' allows only for multiples of 2 pi"
        elif is_whole and not state.angle:
            yield f"{jump}. If it can turn that far, give it 'angle: true' in the problem"


def _channel(topic: str, section: sections.SensorSection, find_type: TypeFinder) -> SensorTopic:
    with under("type"):
        root = find_type(section.type)
    stamp = own_stamp(root) if section.stamp is None else None
    if section.stamp not in (None, sections.ARRIVAL):
        with under("stamp"):
            stamp = parse_path(root, str(section.stamp))
            if stamp.kind != TIME:
                raise ProblemError(f"expected '{sections.ARRIVAL}' or a {TIME}, not a {stamp.kind}")
    return SensorTopic(topic, root, stamp, round(section.latency * 1e9))


def command_topics(
    file: sections.DriversSection, problem: Problem, find_type: TypeFinder
) -> list[CommandTopic]:
    """Check `commands`, and return its topics."""
    inputs = [variable.name for variable in problem.inputs]
    commands = []
    for topic, section in file.commands.items():
        with under("commands", topic):
            if topic in file.sensors:
                raise ProblemError("this topic is also a sensor")
            commands.append(_command(topic, section, inputs, find_type))
    sent = {f.index for command in commands for f in command.fields if isinstance(f, InputField)}
    if missing := [name for index, name in enumerate(inputs) if index not in sent]:
        raise ProblemError(f"no field carries the input {', '.join(missing)}", "commands")
    return commands


def _command(
    topic: str, section: sections.CommandSection, inputs: Sequence[str], find_type: TypeFinder
) -> CommandTopic:
    with under("type"):
        root = find_type(section.type)
    fields: list[InputField | ConstantField] = []
    for text, entry in section.fields.items():
        with under("fields", text):
            path = parse_path(root, text)
            if path.angle:
                raise ProblemError("an angle of a quaternion can be read, but not commanded")
            constant = entry.input is None
            fields.append(_constant(path, entry) if constant else _input(path, entry, inputs))
    with under("fields"):
        _refuse_gaps([field.path for field in fields])
    return CommandTopic(topic, root, tuple(fields), own_stamp(root), section.node)


def _input(path: FieldPath, entry: sections.FieldSection, inputs: Sequence[str]) -> InputField:
    name = str(entry.input)
    if entry.value is not None or entry.stop is not None:
        raise ProblemError("'value' and 'stop' are for constants; an input stops by stop_input")
    if name not in inputs:
        raise ProblemError(
            f"the problem has no input {quoted(name)} (a constant is written {{value: ...}}); "
            + suggestion(name, inputs)
        )
    if path.kind not in REALS:
        raise ProblemError(f"an input needs a floating-point field, not a {path.kind}")
    return InputField(path, inputs.index(name), entry.zero, entry.scale)


def _constant(path: FieldPath, entry: sections.FieldSection) -> ConstantField:
    if entry.value is None or entry.model_fields_set & {"zero", "scale"}:
        raise ProblemError("expected an 'input', with 'zero' and 'scale' if needed, or a 'value'")
    value = constant_value(entry.value, path.kind)
    if entry.stop is not None:
        return ConstantField(path, value, constant_value(entry.stop, path.kind))
    # A constant speed that outlasts the stop input would drive the robot on, unsteered.
    if isinstance(value, float) and value != 0:
        raise ProblemError("say what this field holds when the robot must stop, as in 'stop: 0'")
    return ConstantField(path, value, value)


def constant_value(text: str, kind: str) -> Any:
    """Return what a constant's text means in a field of this kind."""
    if kind in REALS:
        return number(text, _SCOPE)
    if integer := INTEGER.fullmatch(kind):
        value, count = whole_number(text, _SCOPE), 2 ** int(integer[2])
        lowest = 0 if integer[1] else -count // 2
        if not lowest <= value < lowest + count:
            raise ProblemError(f"{value} does not fit a {kind}")
        return value
    if kind == "boolean":
        try:
            return TypeAdapter(bool).validate_python(text)
        except ValidationError:
            raise ProblemError(f"expected true or false, not {quoted(text)}") from None
    if "string" in kind and "/" not in kind:
        return text
    raise ProblemError(f"a {kind} cannot be given as one value")


def _refuse_gaps(paths: Sequence[FieldPath]) -> None:
    """Refuse an array with entries left out, which would command zero to some other joint."""
    given: dict[str, set[int]] = {}
    for path in paths:
        for match in re.finditer(r"\[(\d+)\]", path.text):
            given.setdefault(path.text[: match.start()], set()).add(int(match[1]))
    for array, indices in given.items():
        if gaps := sorted(set(range(max(indices))) - indices):
            raise ProblemError(f"{array}[{gaps[0]}] is left out; give it an input or a value")
