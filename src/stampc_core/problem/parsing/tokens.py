"""The text of an expression as numbers, names and operators."""

from __future__ import annotations

import re

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice, limits
from stampc_core.problem.wording import quoted

NAME = r"[^\W\d]\w*"
NUMBER = re.compile(r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER.pattern}")
_TOKEN = re.compile(rf"{NUMBER.pattern}|{NAME}|\*\*|[<>=!~]=|&&|\|\||//|\.\.\.|\.T\b|\.[*/^]|\S")
_NAME = re.compile(NAME)


class Tokens:
    """A cursor over the tokens of one expression."""

    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_LENGTH:
            raise ProblemError(
                f"the expression is longer than the limit of {limits.EXPRESSION_LENGTH} characters"
            )
        # MATLAB's ... joins two lines.
        lines = [" ".join(line.split()) for line in re.sub(r"\.\.\. *\n", " ", text).split("\n")]
        self._lined = "\n".join(filter(None, lines))
        self.text = self._lined.replace("\n", " ")
        self.index = 0
        self._matches = list(_TOKEN.finditer(self.text))
        if not self._matches:
            raise ProblemError("no value is given")
        self._words = [match[0] for match in self._matches]
        # For each token, where the bracket around it opens; for each list, its separators.
        self._openers: list[int] = []
        self._separators: dict[int, set[str]] = {}
        opened = [-1]
        for index, word in enumerate(self._words):
            self._openers.append(opened[-1])
            if word in ("(", "["):
                opened.append(index)
                before = self._words[index - 1] if index else ""
                follows_value = before in (")", "]", ".T") or _NAME.fullmatch(before)
                if word == "[" and not (follows_value and not self._follows_blank(index)):
                    self._separators[index] = set()
            elif word in (")", "]") and len(opened) > 1:
                opened.pop()
            elif word in (",", ";") and opened[-1] in self._separators:
                self._separators[opened[-1]].add(word)

    @property
    def ahead(self) -> str:
        """The next token, or "" at the end."""
        return self._words[self.index] if self.index < len(self._words) else ""

    def take(self) -> str:
        """Return the next token, and move past it."""
        token = self.ahead
        self.index += 1
        return token

    def accept(self, token: str) -> bool:
        """Move past `token` if it is next."""
        return self.ahead == token and bool(self.take())

    def expect(self, token: str) -> None:
        """Move past `token`, where "" is the end of the text."""
        if self.ahead != token:
            wanted = f"an operator or '{token}'" if token else "an operator"
            if self.ahead == "," and not token:
                wanted += " (write decimals with a point)"
            raise self.unexpected(wanted)
        self.take()

    def skip_argument(self, start: int) -> None:
        """Move to the end of the argument that begins at token `start`."""
        self.index = start
        while self.ahead and not (
            self.ahead in (",", ")") and self._openers[self.index] == self._openers[start]
        ):
            self.index += 1

    def separators(self) -> set[str]:
        """Return which of ',' and ';' divide the list that opens at the next token."""
        return self._separators.get(self.index, set())

    def is_in_rows(self) -> bool:
        """Tell whether the next token stands directly in a list that has semicolons."""
        return ";" in self._separators.get(self._openers[self.index], ())

    def begins_line(self) -> bool:
        """Tell whether the next token is the first on a later line."""
        return self._follows_blank(self.index) and (
            self._lined[self._matches[self.index].start() - 1] == "\n"
        )

    def begins_entry(self) -> bool:
        """Tell whether a blank before the next token divides two entries, as in MATLAB's [1 -2].

        It never does in a list that has commas and no semicolon.
        """
        if not self.ahead or self._separators.get(self._openers[self.index], {","}) == {","}:
            return False
        if self.ahead in ("+", "-"):
            return self._follows_blank(self.index) and not self._follows_blank(self.index + 1)
        is_row = self.ahead == "[" and self._words[self._openers[self.index] + 1] == "["
        return is_row or (self.ahead != ".T" and self._follows_blank(self.index))

    def squared_name(self) -> str:
        """Return the name in `name.T @ name` if the '@' is next, or else ""."""
        words = self._words[max(0, self.index - 2) : self.index + 3]
        is_square = words[1:4] == [".T", "@", words[0]] and words[4:] not in ([".T"], ["["])
        return words[0] if is_square else ""

    def since(self, start: int) -> str:
        """Quote the text from token `start` to the cursor."""
        return quoted(self.text[self._matches[start].start() : self._matches[self.index - 1].end()])

    def unexpected(self, wanted: str) -> ProblemError:
        """Return the error for a next token that is not what the grammar wants."""
        if not self.ahead:
            return ProblemError(f"expected {wanted} after {quoted(self.text[-40:])}")
        position = self._matches[self.index].start()
        context = quoted(self.text[max(0, position - 25) : position + 25])
        cause = f"expected {wanted}, not {quoted(self.ahead)}, in {context}"
        way = advice.on_token("?" if "?" in self._words else self.ahead)
        if self.ahead in ("<", "<=", ">", ">=") and "if" in self._words:
            way = advice.on_token("if")
        if not way and self.begins_line():
            way = "put a matrix in [ ], and end each of its rows with ';'"
        elif not way and wanted.startswith("an operator") and re.match(r"[^\W\d]|\(", self.ahead):
            way = "is a '*' missing?"
        return ProblemError(f"{cause}; {way}" if way else cause)

    def _follows_blank(self, index: int) -> bool:
        return 0 < index < len(self._words) and self.text[self._matches[index].start() - 1] == " "


def names_in(text: str) -> set[str]:
    """Return the names that an expression uses. One that is called is followed by '('."""
    words = [*_TOKEN.findall(text), ""]
    # With a blank before the bracket it may also be an entry of a row, as in [a (b + c)].
    spaced = set(re.findall(rf"(?<!\w)({NAME})\s+\(", text)) if "[" in text else set()
    return spaced | {
        word + "(" if words[index + 1] == "(" else word
        for index, word in enumerate(words)
        if _NAME.fullmatch(word)
    }
