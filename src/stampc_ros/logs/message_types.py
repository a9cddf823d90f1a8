"""The message types of a bag, from its own definitions or else from ROS's standard ones."""

from __future__ import annotations

import keyword
import re
import struct
from collections.abc import Mapping
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import (
    Stores,
    TypesysError,
    get_types_from_idl,
    get_types_from_msg,
    get_typestore,
)
from rosbags.typesys.store import Typestore

from stampc_core.errors import ProblemError
from stampc_ros.bags.definitions import typestore
from stampc_ros.drivers.fields import DescribedType, split_type_name

_LONGEST_DEFINITION = 200_000
_DEEPEST = 30
_TYPE_NAME = re.compile(r"[a-z]\w*/(msg|action|srv)/[A-Za-z]\w*", re.ASCII)
_FIELD_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_BASE_TYPE = re.compile(r"bool|byte|char|octet|string|float(32|64)|u?int(8|16|32|64)")
_AS_RCLPY_SAYS = {
    "float64": "double",
    "float32": "float",
    "bool": "boolean",
    "byte": "octet",
    "char": "uint8",
}
# Older releases of rosbags let the low-level errors through.
_UNDECODABLE = (SerdeError, struct.error, ValueError, AssertionError, IndexError)


def full_type_name(name: str) -> str:
    """Return `package/msg/Name` for a type as a drivers file may write it."""
    return "/msg/".join(split_type_name(name))


class BagTypes:
    """Describes and decodes the types of one bag, given the `definitions` of its `Files`."""

    def __init__(self, definitions: Mapping[str, tuple[str, str]]) -> None:
        self._definitions = definitions
        self._stores: dict[str, Typestore] = {}

    def find(self, name: str) -> DescribedType:
        """Return a type, which can then be decoded.

        Raises:
            ProblemError: If neither the bag nor the standard types define it.
        """
        name = full_type_name(name)
        if name not in self._stores:
            self._stores[name] = self._store_for(name)
        types = _needed(name, self._stores[name].fielddefs)
        described = {
            _short(kind): {field: _declared(form) for field, form in fields}
            for kind, (_, fields) in types.items()
        }
        return DescribedType(name, described)

    def decode(self, data: bytes, name: str) -> Any:
        """Return the message, or None if the bytes are not one of this type."""
        try:
            return self._stores[name].deserialize_cdr(data, name)
        except _UNDECODABLE:
            return None

    def _store_for(self, name: str) -> Typestore:
        standard = typestore()
        encoding, text = self._definitions.get(name, ("", ""))
        cause = "has no definition of it, as Humble's .db3 files do not; record as MCAP"
        if text:
            try:
                store = get_typestore(Stores.EMPTY)
                store.register(_needed(name, standard.fielddefs | _parsed(name, encoding, text)))
                return store
            except (TypesysError, KeyError, ValueError, RecursionError):
                cause = "has a definition of it that cannot be read"
        if name in standard.fielddefs:
            return standard
        raise ProblemError(f"{name} is not a standard type, and the bag {cause}")


def _parsed(name: str, encoding: str, text: str) -> dict[str, Any]:
    if len(text) > _LONGEST_DEFINITION:
        raise ValueError(name)
    if encoding != "ros2idl":
        return dict(get_types_from_msg(text.replace("\r\n", "\n"), name))
    files = re.split(r"^={80}\nIDL: .*\n", text, flags=re.MULTILINE)
    return {kind: it for file in files if file for kind, it in get_types_from_idl(file).items()}


def _needed(name: str, known: Mapping[str, Any]) -> dict[str, Any]:
    """Return a type and those within it, with nothing left in them but plain names and sizes.

    rosbags turns a definition into Python and runs it, so no other text of a bag may reach it.
    """
    needed: dict[str, Any] = {}
    level = {name}
    for _ in range(_DEEPEST):
        inner = set()
        for kind in level:
            fields = known[kind][1]
            needed[kind] = ([], [(_field_name(field), form) for field, form in fields])
            inner |= {nested for _, form in fields if (nested := _nested_type(form))}
        if not all(map(_TYPE_NAME.fullmatch, level)):
            break
        if not (level := inner):
            return needed
    raise ValueError(name)


def _field_name(name: str) -> str:
    if not _FIELD_NAME.fullmatch(name):
        raise ValueError(name)
    return f"{name}_" if keyword.iskeyword(name) else name


def _nested_type(form: Any) -> str | None:
    """Check a field's form, and return the message type in it if there is one."""
    node, detail = form
    if node == Nodetype.NAME:
        return str(detail)
    if isinstance(detail[1], int) and node != Nodetype.BASE:
        return _nested_type(detail[0])
    if isinstance(detail[1], int) and _BASE_TYPE.fullmatch(detail[0]):
        return None
    raise ValueError(form)


def _declared(form: Any) -> str:
    node, detail = form
    if node == Nodetype.NAME:
        return _short(detail)
    if node == Nodetype.BASE:
        return str(_AS_RCLPY_SAYS.get(detail[0], detail[0]))
    entry, size = _declared(detail[0]), detail[1]
    if node == Nodetype.ARRAY:
        return f"{entry}[{size}]"
    return f"sequence<{entry}, {size}>" if size else f"sequence<{entry}>"


def _short(name: str) -> str:
    return name.replace("/msg/", "/")
