"""Reads any ROS 2 bag, by the topics and fields that a drivers file names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.logs.log_assembly import SECOND, Stamped, assemble_log
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_ros.bags.files import BagError, Files, Topic
from stampc_ros.drivers.commands import InputField
from stampc_ros.drivers.drivers_file import (
    command_topics,
    opened_drivers,
    sensor_topics,
    source_warnings,
)
from stampc_ros.drivers.sensor import Source
from stampc_ros.logs.clocks import on_one_clock
from stampc_ros.logs.contents import BagContents
from stampc_ros.logs.held_inputs import held_inputs
from stampc_ros.logs.message_types import BagTypes
from stampc_ros.logs.topic_matching import match_topics
from stampc_ros.logs.topic_values import TopicValues

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.logs.log_assembly import Instants


class WiredBag:
    """A bag whose topics and types fit a drivers file. No message is read until `read`.

    Attributes:
        size: The number of messages on the fullest topic that is needed.

    Raises:
        InputError: If they do not fit.
    """

    def __init__(
        self, contents: BagContents, problem: Problem, drivers: str, namespace: str | None
    ) -> None:
        self._contents, self._problem = contents, problem
        self._types = BagTypes(contents.definitions)
        with opened_drivers(drivers) as (file, whole):
            self._topics, section = match_topics(contents, whole, problem, namespace)
            sensors, sources = sensor_topics(section, problem, self._types.find)
            self._commands = command_topics(section, problem, self._types.find)
        self.size = max(contents.counts[topic] for topic in self._topics.values())
        self._notes = [f"{file}: {text}" for text in source_warnings(sources, problem)]
        self._notes += [
            f"nothing was recorded on {topic}, so its constants were taken to have their 'value'"
            for topic in whole.commands
            if topic not in section.commands
        ]
        measured = {state.name for state in problem.states if state.measured}
        self._sensors, self._sources = sensors, [it for it in sources if it.state in measured]

    def read(self) -> Log:
        """Return the log."""
        path, files = self._contents.path, Files(self._contents.path)
        sensors, commands = self._gather(files)
        every = sensors | commands
        if lost := [topic for topic, values in every.items() if not len(values.times.arrivals)]:
            cause = f"{path}: no message on {', '.join(lost)} is intact"
            raise BagError("\n".join([cause, *files.warnings]))
        notes = [*self._notes, *files.warnings]
        notes += [
            f"{values.faults:,} of the messages on {topic} gave no values; in the first, "
            + values.first_fault
            for topic, values in every.items()
            if values.faults
        ]
        try:
            instants, doubts = on_one_clock(
                {topic: values.times for topic, values in sensors.items()},
                {topic: values.times for topic, values in commands.items()},
                round(self._problem.period * SECOND),
            )
        except InputError as error:
            raise BagError(f"{path}: {error}") from None
        readings, absent = self._readings(sensors, instants)
        inputs, unknown = held_inputs(self._problem, commands, instants)
        notes += [*doubts, *absent, *unknown]
        return assemble_log(str(path), self._problem, readings | inputs, notes)

    def _gather(self, files: Files) -> tuple[dict[str, TopicValues], dict[str, TopicValues]]:
        sensors, commands = {}, {}
        for sensor in self._sensors:
            if sources := [it for it in self._sources if it.topic == sensor.topic]:
                sensors[sensor.topic] = TopicValues(sources, sensor.stamp)
        for command in self._commands:
            # A constant that a stop leaves alone, such as a frame, is no part of the model.
            fields = [f for f in command.fields if isinstance(f, InputField) or f.stop != f.value]
            if fields:
                commands[command.topic] = TopicValues(fields, command.stamp)
        wanted: dict[Topic, list[TopicValues]] = {}
        for name, values in (sensors | commands).items():
            wanted.setdefault(self._topics[name], []).append(values)
        for topic, arrival, data in files.recorded(wanted.__contains__):
            message = self._types.decode(data, topic.type)
            for values in wanted[topic]:
                values.add(message, arrival)
        return sensors, commands

    def _readings(
        self, sensors: Mapping[str, TopicValues], instants: Mapping[str, Instants]
    ) -> tuple[dict[str, Stamped], list[str]]:
        notes = []
        found, latencies = {}, {it.topic: it.latency_ns for it in self._sensors}
        for topic, values in sensors.items():
            for source, column in values.columns():
                assert isinstance(source, Source)
                found[source.state] = Stamped(instants[topic] - latencies[topic], column)
                if source.joint and np.isnan(column).all() and values.faults < len(column):
                    joints = ", ".join(sorted(values.joints)) or "none"
                    notes.append(f"{topic} never names the joint '{source.joint}', only {joints}")
        return found, notes
