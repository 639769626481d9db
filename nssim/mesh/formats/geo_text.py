"""The text of a Gmsh script: finding and replacing its code, and refusing what starts a program."""

import re
from collections.abc import Callable

from nssim.support.errors import InputError

_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"]*"|'[^']*'""", re.DOTALL)
_COMMANDS = re.compile(
    r"(?<![A-Za-z_])"
    r"(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess|StringToName|S2N)\b"
)
"""The commands that start a program, or can spell the name of one that does."""

_BLOCK_END = re.compile(r"\b(EndIf|EndFor|Else|ElseIf|Return)\b")
_PUNCTUATION = re.compile(r"[][(){};]")

Edit = tuple[int, int, str]
"""A span of the text, and what takes its place."""


class Script:
    """A script without its comments. Edits keep its lines, so that Gmsh's messages hold.

    Attributes:
        text: the script.
        code: the same with `_` for each quoted character, in which to search.
    """

    def __init__(self, text: str) -> None:
        self._set_text(_COMMENT_OR_STRING.sub(_blank_if_comment, text))

    def _set_text(self, text: str) -> None:
        self.text = text
        self.code = _COMMENT_OR_STRING.sub(_masked, text)

    def edit(
        self, pattern: re.Pattern[str], edits_for: Callable[[re.Match[str]], list[Edit]]
    ) -> None:
        """Make the edits that each match of `pattern` in the code calls for."""
        # From last to first: that sets the order of the included files, which studies digest.
        matches = reversed(list(pattern.finditer(self.code)))
        self.apply([edit for found in matches for edit in edits_for(found)])

    def apply(self, edits: list[Edit]) -> None:
        """Make the edits. Insertions at one place keep their order."""
        parts = []
        done = 0
        for start, end, new in sorted(edits, key=lambda edit: edit[:2]):
            if start < done:
                raise self.error(start, "this statement is nested in another. Write two")
            parts += [self.text[done:start], new, "\n" * self.text.count("\n", start, end)]
            done = end
        self._set_text("".join([*parts, self.text[done:]]))

    def expression(self, start: int, end: int) -> str:
        """A span of the text, on one line."""
        return self.text[start:end].replace("\n", " ")

    def closing(self, start: int) -> int:
        """Where the bracket closes that opens just before `start`."""
        depth = 1
        for found in _PUNCTUATION.finditer(self.code, start):
            depth += (found[0] in "([{") - (found[0] in ")]}")
            if not depth:
                return found.start()
            if found[0] == ";":
                break
        raise self.error(start, "a bracket is not closed. Close it")

    def statement_end(self, start: int) -> int:
        """The place after the next semicolon that is outside all braces."""
        braces = self.code.count("{", 0, start) - self.code.count("}", 0, start)
        for found in _PUNCTUATION.finditer(self.code, start):
            braces += (found[0] == "{") - (found[0] == "}")
            if found[0] == ";" and braces <= 0:
                return found.end()
        return len(self.code)

    def has(self, pattern: re.Pattern[str]) -> bool:
        """Whether `pattern` matches from outside a string. The match may run on into one."""
        return any(self.code[found.start()] != "_" for found in pattern.finditer(self.text))

    def line(self, at: int) -> int:
        return self.text.count("\n", 0, at) + 1

    def error(self, at: int, problem: str) -> InputError:
        return refusal(self.line(at), problem)

    def refuse_commands(self) -> None:
        if found := _COMMANDS.search(self.code):
            raise self.error(found.start(), f"{found[1]} can run other programs. Remove it")
        if found := re.search("[\"']", _COMMENT_OR_STRING.sub(_blanks, self.text)):
            raise self.error(found.start(), "a string is not closed. Close it")
        # Gmsh looks for the end of a block that it skips even in strings, and would go on there.
        strings = list(_COMMENT_OR_STRING.finditer(self.text))
        if any(";" in string[0] for string in strings):
            for string in strings:
                if found := _BLOCK_END.search(string[0]):
                    problem = f"a string holds the word {found[1]}. Reword it"
                    raise self.error(string.start(), problem)


def refusal(line: int, problem: str) -> InputError:
    return InputError(f"line {line}: {problem}, or mesh it with Gmsh and give the .msh file.")


def _blanks(found: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", found[0])


def _blank_if_comment(found: re.Match[str]) -> str:
    return _blanks(found) if found[0][0] == "/" else found[0]


def _masked(string: re.Match[str]) -> str:
    return string[0][0] + "_" * (len(string[0]) - 2) + string[0][-1]
