"""Makes `Exit` end the file of a Gmsh script that holds it, instead of Gmsh."""

import re

from nssim.mesh.formats.geo_text import Edit, Script

_EXIT = re.compile(r"\bExit\b(?!\s*[.=])[^;]*;")
_CONTROL = re.compile(
    rf"(?P<exit>{_EXIT.pattern})"
    r"|(?P<call>\bCall\b[^;]*;)"
    r"|(?P<loop>\bFor\b[^({;]*[({])"
    r"|\b(?:(?P<start>If|Macro|Function)|(?P<branch>ElseIf|Else)|EndIf|EndFor|Return)\b"
)
_LINE_END = re.compile(r"[^\S\n]*\n")

_GAP = " " * 8
"""While Gmsh skips a block, it overlooks a keyword that closely follows another."""


def abort_at_exit(script: Script) -> None:
    """Turn `Exit` into `Abort`. Only for the outermost file: in an included one Gmsh crashes."""
    script.edit(_EXIT, lambda found: [(*found.span(), "Abort;")])


def skip_after_exit(script: Script, flag: str) -> None:
    """Make `Exit` set the number named `flag`, and put all that may follow under a test of it."""
    if not _EXIT.search(script.code):
        return
    test = f'{_GAP}If (!GetNumber("{flag}")){_GAP}'
    open_tests = [0]  # Their count in the file, and in each block that has begun and not ended.
    edits: list[Edit] = []

    def begin_test(at: int) -> None:
        edits.append((at, at, test))
        open_tests[-1] += 1

    def begin_test_on_next_line(at: int) -> None:
        # Gmsh's loops and macros come back to the start of a line.
        if rest := _LINE_END.match(script.code, at):
            at = rest.end()
        else:
            edits.append((at, at, "\n"))
        begin_test(at)

    def end_tests(at: int) -> None:
        edits.append((at, at, f"{_GAP}EndIf{_GAP}" * open_tests.pop()))

    for found in _CONTROL.finditer(script.code):
        if found["exit"]:
            edits.append((*found.span(), f'SetNumber("{flag}", 1);'))
            begin_test(found.end())
        elif found["call"]:
            begin_test_on_next_line(found.end())
        elif found["loop"]:
            open_tests.append(0)
            begin_test_on_next_line(script.closing(found.end()) + 1)
        elif found["start"]:
            open_tests.append(0)
        elif len(open_tests) == 1:
            raise script.error(found.start(), f"{found[0]} belongs to no block. Remove it")
        elif found["branch"]:
            end_tests(found.start())
            open_tests.append(0)
        else:
            end_tests(found.start())
            begin_test_on_next_line(found.end())
    end_tests(len(script.code))
    script.apply([(0, 0, f'SetNumber("{flag}", 0); '), *edits])
