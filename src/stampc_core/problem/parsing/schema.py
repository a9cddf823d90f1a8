"""The keys of a problem, with their types and ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeVar

import casadi
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice, limits
from stampc_core.problem.parsing.document import NOTHING
from stampc_core.problem.parsing.expressions import expression
from stampc_core.problem.parsing.functions import LIBRARIES
from stampc_core.problem.parsing.tokens import NAME
from stampc_core.problem.wording import expression_text, quoted, suggestion

FORMATS = (1, 2)
_INFINITY = rf"([-+]?)(?:(?:{'|'.join(LIBRARIES)})?\.)?inf(?:inity)?"
_T = TypeVar("_T")
_S = TypeVar("_S", bound="Section")


def is_absent(value: Any) -> bool:
    """Tell whether a value is empty, and so counts as an absent key."""
    return value is None or (isinstance(value, str) and value in NOTHING)


def formula(value: Any) -> Any:
    """Return a value that is to be a number or an expression."""
    if isinstance(value, dict | list) or value is None:
        found = "nothing" if value is None else "a list" if isinstance(value, list) else "a mapping"
        raise ProblemError(f"expected a number or an expression, not {found}")
    return value


def number(value: Any, scope: Mapping[str, casadi.SX]) -> float:
    """Return the finite value of a number, or of an expression in constants."""
    result = float(expression(formula(value), scope))
    if not abs(result) <= limits.MAGNITUDE:
        raise ProblemError(f"{result:g} is beyond the limit of {limits.MAGNITUDE:g} on a number")
    return result


def _number(value: Any, info: ValidationInfo) -> float:
    return number(value, info.context or {})


def _limit(value: Any, info: ValidationInfo) -> float:
    text = "" if isinstance(value, list | dict) else expression_text(value)
    if match := re.fullmatch(_INFINITY, text, re.IGNORECASE):
        return float(f"{match[1]}inf")
    return _number(value, info)


def whole_number(value: Any, scope: Mapping[str, casadi.SX]) -> int:
    """Return the value of a count, which may be written as `6.0` or as `0.6 / period`."""
    result = number(value, scope)
    if abs(result - round(result)) > 1e-9:
        raise ProblemError(f"expected a whole number, not {result:g}")
    return round(result)


def _whole_number(value: Any, info: ValidationInfo) -> int:
    return whole_number(value, info.context or {})


def check_name(name: str) -> str:
    """Return a name that expressions can use."""
    if not re.fullmatch(NAME, name) or len(name) > limits.NAME_LENGTH:
        raise ProblemError(
            f"a name has up to {limits.NAME_LENGTH} letters, digits and underscores, "
            "and does not start with a digit"
        )
    if name in ("pi", "period"):
        raise ProblemError(f"the name '{name}' is already taken in expressions; choose another")
    return name


def _text(text: str) -> str:
    if re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", text) or len(text) > limits.NAME_LENGTH:
        raise ProblemError(f"expected one line of up to {limits.NAME_LENGTH} characters")
    return text


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | dict) else [value]


def _numbered(value: Any) -> Any:
    value = _listed(value)
    return value if isinstance(value, dict) else {str(i): item for i, item in enumerate(value)}


def _word(value: Any) -> Any:
    return value.lower() if isinstance(value, str) else value


def _number_or(word: str, value: Any, info: ValidationInfo) -> float | str:
    """Read a number, or one word. A constant of that name comes first, as it does in format 1."""
    scope = info.context or {}
    if isinstance(value, str) and value.lower() == word and value not in scope:
        return word
    try:
        return number(value, scope)
    except ProblemError as error:
        if isinstance(value, str) and re.fullmatch(NAME, value):
            raise ProblemError(f"expected a number or '{word}': {error.cause}") from None
        raise


def _target(value: Any, info: ValidationInfo) -> float | str:
    return _number_or("free", value, info)


def _pair(value: Any, info: ValidationInfo) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ProblemError(
            f"expected [min, max], not {quoted(value)}. A simulated run starts from "
            "simulation.initial_state"
        )
    return _number(value[0], info), _number(value[1], info)


def _slack(value: Any, info: ValidationInfo) -> float | str:
    slack = _number_or("auto", value, info)
    if isinstance(slack, float) and slack < 0:
        raise ProblemError(f"must be 'auto', or greater than or equal to 0, not {quoted(value)}")
    return slack


Number = Annotated[float, BeforeValidator(_number)]
Limit = Annotated[float, BeforeValidator(_limit)]
Count = Annotated[int, BeforeValidator(_whole_number)]
Name = Annotated[str, AfterValidator(check_name)]
Text = Annotated[str, AfterValidator(_text)]
Formula = Annotated[Any, BeforeValidator(formula)]
Variables = Annotated[dict[Name, _T], Field(max_length=limits.VARIABLES)]
Definitions = Annotated[dict[Name, Any], Field(max_length=limits.DEFINITIONS)]
Inequalities = Annotated[
    dict[Text, Any], Field(max_length=limits.CONSTRAINTS), BeforeValidator(_numbered)
]


class Section(BaseModel):
    """A mapping that refuses unknown keys. An empty value counts as an absent key."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        if is_absent(given):
            return {}
        if not isinstance(given, dict):
            raise ProblemError(f"expected a mapping with keys from {', '.join(_keys(cls))}")
        for key in given:
            if key not in cls.model_fields:
                # pydantic encodes the message, which a lone surrogate does not survive.
                shown = key.encode(errors="backslashreplace").decode()
                raise ProblemError(f"unknown key; {_advice(key, cls)}", shown)
        return {key: value for key, value in given.items() if not is_absent(value)}


class RangeSection(Section):
    """A quantity that needs a finite range."""

    min: Number
    max: Number
    unit: Text = ""


class ParameterSection(RangeSection):
    """`parameters.NAME`."""

    rate: Annotated[Number, Field(ge=0)] | None = None


class LimitsSection(Section):
    """A quantity whose limits are optional."""

    min: Limit = -math.inf
    max: Limit = math.inf
    unit: Text = ""


class StateSection(LimitsSection):
    """`states.NAME`."""

    noise: Number = Field(default=0.0, ge=0)
    target: Annotated[float | Literal["free"], BeforeValidator(_target)] = 0.0
    angle: bool = False
    measured: bool = True
    initial: Annotated[tuple[float, float], BeforeValidator(_pair)] | None = None


class InputSection(LimitsSection):
    """`inputs.NAME`."""

    rate: Annotated[Number, Field(gt=0)] | None = None


class DriftSection(Section):
    """`drift`."""

    variables: Variables[RangeSection] = {}
    next: Any


class TableSection(Section):
    """`tables.NAME`."""

    points: Any
    values: Any
    outside: Annotated[Literal["hold", "extend"], BeforeValidator(_word)] = "hold"


class CostSection(Section):
    """`cost`. The shapes depend on the variables, so matrices are read later."""

    Q: Any
    R: Any
    rate: Any = None
    outputs: Variables[Any] = {}


class TerminalSection(Section):
    """`terminal`."""

    P: Any
    K: Any
    level: Number = Field(gt=0)


class ControllerSection(Section):
    """`controller`. The defaults depend on the format."""

    horizon: Count = Field(ge=1, le=limits.HORIZON)
    max_interval: Annotated[Count, Field(ge=1)] | None = None
    beta: Annotated[Number, Field(ge=1)] | None = None
    beta_max: Annotated[Number, Field(ge=1)] | None = None
    trigger_slack: Annotated[float | Literal["auto"], BeforeValidator(_slack)] | None = None
    adapt: bool | None = None
    estimator: Annotated[Literal["last_step", "whole_interval"], BeforeValidator(_word)] | None = (
        None
    )
    on_violation: Annotated[Literal["stop", "steer"], BeforeValidator(_word)] | None = None
    delay_steps: Annotated[Count, Field(ge=0, le=limits.DELAY_STEPS)] | None = None
    spare_steps: Annotated[Count, Field(ge=0)] | None = None
    time_budget: Annotated[Number, Field(gt=0)] | None = None
    steady_input: Annotated[Literal["declared", "learned"], BeforeValidator(_word)] | None = None
    allocation: Annotated[Literal["least_norm", "least_cost"], BeforeValidator(_word)] | None = None
    between_steps: bool | None = None
    sample_offset: Annotated[Number, Field(ge=0)] | None = None
    latency: Annotated[Number, Field(ge=0)] | None = None


class SimulationSection(Section):
    """`simulation`."""

    steps: Count = Field(ge=1, le=limits.SIMULATION_STEPS)
    initial_state: Any
    parameters: Any = {}
    disturbances: Any = {}
    noise: Any = {}
    targets: dict[str, Any] = {}
    online: dict[str, Any] = {}
    lost_plans: Annotated[list[Annotated[Count, Field(ge=0)]], BeforeValidator(_listed)] = []


class Preamble(Section):
    """What the other numbers of a problem may refer to."""

    period: Formula
    constants: Definitions = {}
    tables: Annotated[dict[Name, TableSection], Field(max_length=limits.TABLES)] = {}


class ProblemSection(Preamble):
    """The whole file."""

    format: Count
    name: Text = "problem"
    states: Annotated[Variables[StateSection], Field(min_length=1)]
    inputs: Annotated[Variables[InputSection], Field(min_length=1)]
    parameters: Variables[ParameterSection] = {}
    disturbances: Variables[RangeSection] = {}
    online: Variables[Any] = {}
    definitions: Definitions = {}
    next: Any = None
    derivative: Any = None
    substeps: Annotated[Count, Field(ge=1, le=limits.SUBSTEPS)] | None = None
    constraints: Inequalities = {}
    parameter_constraints: Inequalities = {}
    disturbance_constraints: Inequalities = {}
    drift: DriftSection | None = None
    reference: Variables[Any] = {}
    cost: CostSection
    terminal: TerminalSection | None = None
    controller: ControllerSection
    simulation: SimulationSection | None = None


_HOMES: dict[str, type[Section]] = {
    "at the top level": ProblemSection,
    "under controller": ControllerSection,
    "under simulation": SimulationSection,
    "under cost": CostSection,
    "under terminal": TerminalSection,
}


def _advice(key: str, section: type[Section]) -> str:
    if key == "ros__parameters":
        return "a problem file is not a ROS parameter file"
    if section in (ProblemSection, StateSection, InputSection) and advice.on_key(key):
        return advice.on_key(key)
    homes = [home for home, other in _HOMES.items() if key in other.model_fields]
    return f"it belongs {homes[0]}" if homes else suggestion(key, _keys(section))


def _keys(section: type[Section]) -> list[str]:
    is_variable = issubclass(section, RangeSection | LimitsSection)
    return [*section.model_fields, *["size"] * is_variable]


def check_outline(tree: Any) -> None:
    """Check the format number and the top-level keys, before any value is looked at."""
    if not isinstance(tree, dict):
        found = "it is empty" if is_absent(tree) else "it is not a mapping"
        raise ProblemError(f"expected keys such as format, period and states, but {found}")
    known = [str(each) for each in FORMATS]
    if "format" in tree and not re.fullmatch(
        rf"\+?0*({'|'.join(known)})(\.0*)?", str(tree["format"])
    ):
        raise ProblemError(
            f"this release reads formats {' and '.join(known)}, not {quoted(tree['format'])}",
            "format",
        )
    for key, value in tree.items():
        if key not in ProblemSection.model_fields:
            culprit = (
                "ros__parameters" if isinstance(value, dict) and "ros__parameters" in value else key
            )
            raise ProblemError(f"unknown key; {_advice(culprit, ProblemSection)}", key)
    if "format" not in tree:
        raise ProblemError(f"missing; begin the file with 'format: {FORMATS[-1]}'", "format")


def validated(section: type[_S], tree: Any, constants: Mapping[str, casadi.SX]) -> _S:
    """Return the tree as a section, or raise a ProblemError about its first fault."""
    try:
        return section.model_validate(tree, context=constants)
    except ValidationError as error:
        fault = error.errors()[0]
    path = [str(part) for part in fault["loc"] if part != "[key]"]
    context = fault.get("ctx", {})
    if isinstance(own := context.get("error"), ProblemError):
        raise ProblemError(own.cause, ".".join([*path, own.key] if own.key else path))
    given = quoted(fault["input"])
    cause = {
        "missing": "missing; this key needs a value",
        "dict_type": f"expected a mapping of names, not {given}",
        "too_short": "needs at least one entry",
        "too_long": f"has more entries than the limit of {context.get('max_length')}",
        "less_than_equal": f"{given} is beyond the limit of {context.get('le')}",
        "bool_parsing": f"expected true or false, not {given}",
    }.get(fault["type"], f"{fault['msg'].replace('Input should', 'must')}, not {given}")
    raise ProblemError(cause, ".".join(path))
