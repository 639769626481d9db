"""Wavefront OBJ. Faces are cells, and `l` statements label edges with the name of their group or object."""

import re
from pathlib import Path

import numpy as np

from nssim.mesh.formats.common import points_text, rows_text, segments
from nssim.mesh.formats.scanning import Rows, Scanner, plain_text
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh
from nssim.support.arrays import Ints, offsets_of

_OTHER_STATEMENTS = re.compile(
    rb"^[ \t]*(?![vflVFL][ \t])(?![a-zA-Z][a-zA-Z_0-9]+\b|[gospGOSP]\b)\S", re.MULTILINE
)


class _Statements:
    def __init__(self, scanner: Scanner) -> None:
        self._scanner, self._bytes = scanner, np.frombuffer(scanner.data + b"\n", np.uint8)
        self.starts = scanner.word_starts[scanner.line_words]
        alone = self._bytes[self.starts[:-1] + 1] <= 32
        self.letters = np.where(alone, self._bytes[self.starts[:-1]] | 32, 0)

    def rows(self, letter: str, what: str) -> tuple[Ints, Rows]:
        """The lines that open with a letter, and the numbers after it."""
        scanner, chosen = self._scanner, self.letters == ord(letter)
        lines = np.flatnonzero(chosen)
        keep = np.repeat(np.append(False, chosen), np.diff(self.starts, prepend=0))
        keep[self.starts[lines]] = False
        text = np.where(keep, self._bytes[:-1], np.uint8(32)).tobytes()
        sizes = np.diff(scanner.line_words)[lines] - 1
        values = scanner.parse(text, int(sizes.sum()), what)
        return lines, Rows(scanner, values, scanner.line_words[lines] + 1, sizes, what)

    def indices(self, letter: str, what: str, vertex_lines: Ints) -> tuple[Ints, Ints, Ints]:
        """Lines, sizes and vertices from zero. A negative index counts back from the line it is on."""
        lines, rows = self.rows(letter, what)
        written = rows.integers(0, rows.sizes)
        before = np.repeat(np.searchsorted(vertex_lines, lines), rows.sizes)
        return lines, rows.sizes, np.where(written < 0, before + written, written - 1)

    def name(self, line: int) -> str:
        self._scanner.at = int(self.starts[line])
        return self._scanner.line()[1:].strip()


def read(data: bytes) -> RawMesh:
    text = plain_text(data, "#").replace(b"\\\n", b" ")
    scanner = Scanner(re.sub(rb"(?<=\d)/[-\d/]*(?!\S)", b"", text))  # Texture and normal indices
    if stray := _OTHER_STATEMENTS.search(scanner.data):
        raise scanner.error("this is not a whole OBJ statement", stray.end())
    statements = _Statements(scanner)
    vertex_lines, rows = statements.rows("v", "the vertices")
    points = rows.table(2 if len(vertex_lines) and rows.sizes.max() == 2 else 3)
    _, sizes, vertices = statements.indices("f", "the faces", vertex_lines)

    lines, lengths, nodes = statements.indices("l", "the lines", vertex_lines)
    pairs, owner = segments(offsets_of(lengths), nodes)
    headings = np.flatnonzero(np.isin(statements.letters, [ord("g"), ord("o")]))
    heading = np.searchsorted(headings, lines[owner]) - 1
    labels: dict[str, Ints] = {}
    for index in np.unique(heading[heading >= 0]):
        if name := statements.name(headings[index]):
            labels[name] = np.concatenate([labels.get(name, pairs[:0]), pairs[heading == index]])
    return RawMesh(points, offsets_of(sizes), vertices, labels, noun="face")


def write(mesh: Mesh, path: Path) -> None:
    parts = [points_text(mesh.points, "v "), rows_text(mesh.vertices + 1, mesh.offsets, "f ")]
    for name, pairs in mesh.labels.items():
        parts.append(
            f"g {name}\n" + rows_text(pairs.ravel() + 1, 2 * np.arange(len(pairs) + 1), "l ")
        )
    path.write_text("".join(parts), "utf-8")
