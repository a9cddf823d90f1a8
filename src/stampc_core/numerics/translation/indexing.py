"""Subscripts of arrays: integers, slices, None, an ellipsis, and one vector of places or marks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from stampc_core.numerics.translation import routines
from stampc_core.numerics.translation.body import Body, cast_to
from stampc_core.numerics.translation.values import CTerm, CValue, Known, TranslationError, term


@dataclass(frozen=True)
class Span:
    """A slice, with the code of its ends."""

    start: str = "0"
    stop: str = "END"
    is_reversed: bool = False


Index = CValue | Span


def read(body: Body, array: CValue, indices: Sequence[Index]) -> CTerm:
    """Return `array[indices]`."""
    whole = body.array(array)
    if entry := _entry(body, whole, indices, writes=False):
        return body.computed(entry, whole.element)
    view, axis, places = _view(body, whole, indices)
    if places is None:
        return view
    return body.made(f"take(c, @, &{view.code}, {axis}, {places})", view.element, view.rank)


def write(body: Body, array: CValue, indices: Sequence[Index], value: CValue) -> None:
    """Do `array[indices] = value`."""
    whole = body.array(array)
    if entry := _entry(body, whole, indices, writes=True):
        body.number(value)
        return body.write(f"{entry} = {cast_to(whole.element, term(value))};")
    view, axis, places = _view(body, whole, indices)
    if places is None:
        return body.store(view, value)
    values = body.operand(value)
    values = CTerm(cast_to(view.element, values), view.element, values.rank)
    return body.write(f"put(c, &{view.code}, {axis}, {places}, {body.address(values)});")


def is_view(indices: Sequence[Index]) -> bool:
    """Say whether a subscript needs no copy."""
    return not any(isinstance(each, CTerm) and each.rank for each in indices)


def _is_integer(index: Index) -> bool:
    return isinstance(index, CTerm) and not index.rank


def _entry(body: Body, whole: CTerm, indices: Sequence[Index], writes: bool) -> str:
    """Return the code of the one entry that a subscript names, or "" if it names more."""
    if len(indices) != whole.rank or not all(map(_is_integer, indices)):
        return ""
    places = ["0"] * (3 - whole.rank) + [_place(body, each) for each in indices]
    return f"*element(c, &{whole.code}, {', '.join(places)}, {writes:d})"


def _place(body: Body, index: Index) -> str:
    if not isinstance(index, CTerm) or index.element is not int:
        raise TranslationError("an index must be an integer")
    return body.integer(index)


def _view(body: Body, view: CTerm, indices: Sequence[Index]) -> tuple[CTerm, int, str | None]:
    """Apply all of a subscript but its vector, and return that with the axis that it acts on."""
    indices, new = list(indices), Known(None)
    missing = view.rank - sum(each not in (new, Known(...)) for each in indices)
    at = indices.index(Known(...)) if Known(...) in indices else len(indices)
    indices[at : at + 1] = [Span()] * missing
    kept = [each for each in indices if not _is_integer(each)]
    if missing < 0 or not 0 < len(kept) <= 3:
        raise TranslationError("a subscript does not fit the rank of its array")

    def change(statement: str, rank: int) -> CTerm:
        return body.made(statement.replace("$", f"&{view.code}"), view.element, rank)

    # Axes count from the last, so taking one out moves only those before it.
    for axis, index in enumerate((each for each in indices if each != new), 3 - view.rank):
        if _is_integer(index):
            view = change(f"pick(c, @, $, {axis}, {_place(body, index)})", view.rank - 1)
        elif isinstance(index, Span) and index.is_reversed:
            view = change(f"reverse(@, $, {axis})", view.rank)
        elif isinstance(index, Span) and index != Span():
            view = change(f"cut(@, $, {axis}, {index.start}, {index.stop})", view.rank)
    numbered = [*enumerate(kept, 3 - len(kept))]
    for axis, index in reversed(numbered):
        if index == new:
            view = change(f"new_axis(@, $, {axis})", view.rank + 1)
    vectors = [
        (axis, each) for axis, each in numbered if not isinstance(each, Span) and each != new
    ]
    if not vectors:
        return view, 0, None
    (axis, vector), *others = vectors
    # Where a slice lies between a vector and an integer, NumPy moves the vector's axis.
    fancy = [i for i, each in enumerate(indices) if isinstance(each, CTerm)]
    if not isinstance(vector, CTerm) or others or vector.rank > 1 or vector.element is float:
        raise TranslationError("a subscript may have only one vector, of places or marks")
    if fancy[-1] - fancy[0] >= len(fancy):
        raise TranslationError("a slice may not lie between a vector and an integer")
    if vector.element is bool:
        size = CTerm(f"{view.code}.size[{axis}]", int)
        return view, axis, body.address(body.shared.call(body, routines.marked, [vector, size]))
    return view, axis, body.address(vector)
