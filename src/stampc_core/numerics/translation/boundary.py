"""How values pass between Python and C."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stampc_core.numerics.translation.body import Body
from stampc_core.numerics.translation.values import (
    CTerm,
    CValue,
    Group,
    Handle,
    Known,
    attribute_kind,
)


def from_python(body: Body, code: str, kind: CValue) -> CValue:
    """Return the value of a Python object. An array of floats is not copied."""
    if isinstance(kind, CTerm) and kind.rank:
        return body.made(f"as_view(c, @, {code}, {kind.rank})", kind.element, kind.rank)
    if isinstance(kind, CTerm):
        return body.computed(f"as_{kind.element.__name__}(c, {code})", kind.element)
    handle = _held(body, code, kind.cls if isinstance(kind, Handle) else object)
    if not isinstance(kind, Group):
        return handle
    places = enumerate(kind.items)
    items = (from_python(body, f"item(c, {handle.code}, {i})", each) for i, each in places)
    return Group(tuple(items), kind.cls)


def to_python(body: Body, value: CValue) -> str:
    """Return the code of a Python object for a value. An array is copied."""
    refer = body.shared.refer
    if isinstance(value, Handle):
        return value.code
    if isinstance(value, Known):
        return f"objects[{refer(value.value)}]"
    if isinstance(value, Group):
        items = ", ".join(to_python(body, item) for item in value.items)
        code = f"tuple(c, {len(value.items)}, (Object *[]){{{items}}})"
        if value.cls is not tuple:
            code = f"call(c, objects[{refer(value.cls)}], {code})"
    elif value.rank:
        code = (
            f"from_view(c, {body.address(value)}, {value.rank}, {refer(np.dtype(value.element))})"
        )
    else:
        code = f"from_{value.element.__name__}(c, {value.code})"
    return _held(body, code, object).code


def attribute(body: Body, owner: Handle, name: str) -> CValue:
    """Read an attribute that its class annotates."""
    kind = attribute_kind(owner.cls, name)
    if isinstance(kind, CTerm) and kind.rank:
        statement = f"array_attribute(c, @, {_naming(body, owner, name)}, {kind.rank})"
        return body.made(statement, kind.element, kind.rank)
    return from_python(body, fetch(body, owner, name), kind)


def call_back(body: Body, owner: Handle, name: str) -> None:
    """Let Python run a method that has neither arguments nor a result."""
    body.write(f"call(c, {fetch(body, owner, name)}, 0);")


def call_kernel(body: Body, kernel: Handle, arguments: Sequence[CValue], count: int) -> Group:
    """Call a `Kernel` that has so many results."""
    results = [body.variable(CTerm("", float, 1)) for _ in range(count)]
    signature = body.address(attribute(body, kernel, "signature"))
    everything = body.addresses([*arguments, *results])
    body.write(
        f"call_model(c, {kernel.code}, {signature}, {len(arguments)}, {count}, {everything});"
    )
    return Group(tuple(results))


def fetch(body: Body, owner: Handle, name: str) -> str:
    """Return the code of an attribute's object."""
    return f"attribute(c, {_naming(body, owner, name)})"


def _naming(body: Body, owner: Handle, name: str) -> str:
    return f"{owner.code}, {body.shared.slot(owner.cls, name)}, {body.shared.refer(name)}"


def _held(body: Body, code: str, cls: type) -> Handle:
    handle = body.variable(Handle("", cls))
    body.write(f"{handle.code} = {code};")
    return handle
