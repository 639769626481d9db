"""An XML document in which each `xi:include` is replaced by what it stands for."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from nssim.mesh.formats.common import damage_error, file_bytes
from nssim.mesh.formats.scanner import parse_xml, plain_text
from nssim.mesh.formats.xpointer import select_elements
from nssim.support.errors import InputError, naming_file_in_errors

_INCLUDE = re.compile(r"\{.*/XInclude\}include")
"""Writers differ in the year and in the scheme of this namespace."""

_MOST_ELEMENTS = 1_000_000


class FailedInclude(NamedTuple):
    """An include that could not be followed. That matters only if the mesh needs it."""

    parent: Element
    reason: str
    is_of_a_file: bool


class ExpandedXml:
    """An XML file with its includes expanded.

    Args:
        only_first: for an element, the tag of the children of which only the first is wanted, or
            None. The files of the others are not opened.

    Attributes:
        root: the root of the expanded document.
        included: the elements that stand in place of an include.
        files: the other files that were read.
    """

    def __init__(self, path: Path, only_first: Callable[[Element], str | None]) -> None:
        self.included: set[Element] = set()
        self.files: list[Path] = []
        self.failed_includes: list[FailedInclude] = []
        self._path = path
        self._only_first = only_first
        self._roots = {os.path.realpath(path): parse_xml(plain_text(file_bytes(path)))}
        self._sources: dict[Element, Path] = {}
        self._open_includes: list[Element] = []
        try:
            self.root = self._copy(self._root_of(path), path)
        except RecursionError:
            raise damage_error("its elements are nested too deeply") from None

    def source(self, element: Element) -> Path:
        """The file that holds an element."""
        return self._sources[element]

    def find(self, xpath: str, start: Element) -> Element | None:
        """The first element at `xpath` from the root of the file of `start`, or of the whole."""
        source = self.source(start)
        found = None if source == self._path else self._root_of(source).find(xpath)
        return self.root.find(xpath) if found is None else self._copy(found, source)

    def _root_of(self, path: Path) -> Element:
        key = os.path.realpath(path)
        if key not in self._roots:
            self._roots[key] = parse_xml(plain_text(self._read(path)))
        return self._roots[key]

    def _read(self, path: Path) -> bytes:
        if not os.path.exists(path):
            raise InputError("this included file is missing. Put it there, or correct the href.")
        data = file_bytes(path)
        if path not in self.files:
            self.files.append(path)
        return data

    def _copy(self, element: Element, source: Path) -> Element:
        """A copy of an element of the file `source`, with its includes followed."""
        if len(self._sources) > _MOST_ELEMENTS:
            raise damage_error(f"it has over {_MOST_ELEMENTS:,} elements")
        copy = Element(element.tag, element.attrib)
        copy.text = element.text
        self._sources[copy] = source
        self._fill(copy, element, source)
        return copy

    def _fill(self, parent: Element, original: Element, source: Path) -> None:
        """Give `parent` copies of the children of `original`."""
        for child in original:
            if not _INCLUDE.fullmatch(child.tag):
                self._append(parent, child, source)
            elif not self._has_wanted_child(parent):
                self._include(parent, child, source)
                parent.text = (parent.text or "") + (child.tail or "")

    def _has_wanted_child(self, parent: Element) -> bool:
        tag = self._only_first(parent)
        return tag is not None and parent.find(tag) is not None

    def _append(self, parent: Element, element: Element, source: Path) -> None:
        if not (element.tag == self._only_first(parent) and self._has_wanted_child(parent)):
            parent.append(self._copy(element, source))

    def _include(self, parent: Element, include: Element, source: Path) -> None:
        """Follow an include, or else its fallback, or else record the failure."""
        href = unquote(include.get("href", "")).removeprefix("file://").replace("\\", "/")
        href = href.replace("\0", "%00")  # No path can hold it.
        path = source.parent / href if href else source
        before = len(parent)
        try:
            with naming_file_in_errors(href[:200] or None):
                if include.get("parse") == "text":
                    parent.text = (parent.text or "") + plain_text(self._read(path)).decode()
                    return
                elements = self._selected(include, path)
        except InputError as error:
            fallback = include.find("{*}fallback")
            if fallback is None:
                self.failed_includes.append(
                    FailedInclude(parent, str(error), is_of_a_file=bool(href))
                )
            else:
                parent.text = (parent.text or "") + (fallback.text or "")
                self._fill(parent, fallback, source)
            return
        self._open_includes.append(include)
        holder = Element("selection")
        holder.extend(elements)
        self._fill(parent, holder, path)
        self._open_includes.pop()
        self.included.update(parent[before:])

    def _selected(self, include: Element, path: Path) -> list[Element]:
        if include in self._open_includes:
            raise InputError("an xi:include includes itself. Remove it.")
        root = self._root_of(path)
        pointer = include.get("xpointer")
        if pointer is None:
            return [root]
        if elements := select_elements(root, pointer):
            return elements
        raise InputError(
            f"an xi:include points at {pointer[:200]}, where there is nothing. Correct its "
            "xpointer, or give the file that holds the mesh."
        )
