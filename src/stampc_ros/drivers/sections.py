"""The keys of a drivers file."""

from __future__ import annotations

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.document import NOTHING
from stampc_core.problem.parsing.schema import Count, Number, Section
from stampc_core.problem.wording import quoted, suggestion

FORMAT = 1
ARRIVAL = "arrival"
ANY_FRAME = "any"


def _ros_name(what: str) -> AfterValidator:
    def check(name: str) -> str:
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
            raise ProblemError(f"{what} is words of letters, digits and underscores, joined by '/'")
        return name

    return AfterValidator(check)


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ProblemError("a scale of 0 would discard the signal")
    return scale


def _known_format(number: int) -> int:
    if number != FORMAT:
        raise ProblemError(f"this release reads format {FORMAT}, not {number}")
    return number


def _short_for(key: str) -> BeforeValidator:
    """Let a plain word stand for a mapping with that one key."""
    return BeforeValidator(lambda given: {key: given} if isinstance(given, str) else given)


TopicName = Annotated[str, _ros_name("a topic")]
NodeName = Annotated[str, _ros_name("a node's name")]
Scale = Annotated[Number, AfterValidator(_not_zero)]


class _DriversFileSection(Section):
    """Like `Section`, but an unknown key gets no hint about the sections of a problem file."""

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            keys = ", ".join(cls.model_fields)
            raise ProblemError(f"expected a mapping with keys from {keys}, not {quoted(given)}")
        for key in given:
            if key not in cls.model_fields:
                raise ProblemError(f"unknown key; {suggestion(key, cls.model_fields)}", key)
        return {key: value for key, value in given.items() if value not in NOTHING}


class SourceSection(_DriversFileSection):
    """`sensors.TOPIC.states.NAME` and the like: the value is `scale * (field - zero)`."""

    field: str
    joint: str | None = None
    zero: Number = 0.0
    scale: Scale = 1.0
    wrap: bool | None = None


Sources = dict[str, Annotated[SourceSection, _short_for("field")]]


class SensorSection(_DriversFileSection):
    """`sensors.TOPIC`."""

    type: str
    stamp: str | None = None
    latency: Number = Field(default=0.0, ge=0, le=60)
    states: Annotated[Sources, Field(min_length=1)]


class FieldSection(_DriversFileSection):
    """`commands.TOPIC.fields.PATH`: `zero + scale * input`, or a constant."""

    input: str | None = None
    zero: Number = 0.0
    scale: Scale = 1.0
    value: str | None = None
    stop: str | None = None


class CommandSection(_DriversFileSection):
    """`commands.TOPIC`."""

    type: str
    node: NodeName | None = None
    fields: Annotated[dict[str, Annotated[FieldSection, _short_for("input")]], Field(min_length=1)]


class ReferenceTopicSection(_DriversFileSection):
    """`references.TOPIC`."""

    type: str
    frame: str | None = None
    stamp: Literal["arrival"] | None = None
    speed: Number | None = Field(default=None, ge=1e-6, le=1e6)
    heading: Literal["auto", "poses", "tangent"] = "auto"
    signals: Annotated[Sources, Field(min_length=1)] | None = None


class OnlineTopicSection(_DriversFileSection):
    """`online.TOPIC`."""

    type: str
    frame: str | None = None
    stamp: Literal["arrival"] | None = None
    values: Annotated[Sources, Field(min_length=1)]


class DriversSection(_DriversFileSection):
    """The whole file."""

    format: Annotated[Count, AfterValidator(_known_format)]
    sensors: dict[TopicName, SensorSection]
    commands: dict[TopicName, CommandSection]
    references: dict[TopicName, ReferenceTopicSection] = Field(default_factory=dict)
    online: dict[TopicName, OnlineTopicSection] = Field(default_factory=dict)
    resend_rate: Number = Field(default=20.0, ge=0, le=1000)
