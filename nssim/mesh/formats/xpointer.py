"""The elements that an XPointer selects, for the forms that XDMF files use."""

import re
from xml.etree.ElementTree import Element

from nssim.support.errors import InputError

_SCHEME = re.compile(r"\s*(xpointer|xpath1|element)\((.*)\)\s*", re.DOTALL)
_STEP = re.compile(r"""\s*(//?)\s*([\w.-]+|\*)((?:\s*\[(?:"[^"]*"|'[^']*'|[^]"'])*\])*)\s*""")
_PREDICATE = re.compile(r"""\[((?:"[^"]*"|'[^']*'|[^]"'])*)\]""")
_TERM = re.compile(
    r"""\s*(?:self::(?P<tag>[\w.-]+)|@(?P<name>[\w.-]+)\s*=\s*(?P<value>"[^"]*"|'[^']*'))"""
    r"\s*(?P<joint>or\b|and\b|$)"
)
_ALTERNATIVE = re.compile(r"""(?:"[^"]*"|'[^']*'|[^|])+""")


def select_elements(root: Element, pointer: str) -> list[Element]:
    """The elements that `xpointer(path)` or `element(/1/2)` selects, in document order."""
    scheme = _SCHEME.fullmatch(pointer)
    if not scheme:
        raise _unsupported(pointer)
    path = re.sub(r"/(\d+)", r"/*[\1]", scheme[2]) if scheme[1] == "element" else scheme[2]
    document = Element("document")
    document.append(root)
    found = {element for part in _ALTERNATIVE.findall(path) for element in _walk(document, part)}
    return [element for element in root.iter() if element in found]


def _walk(document: Element, path: str) -> list[Element]:
    elements = [document]
    at = 0
    while at < len(path):
        step = _STEP.match(path, at)
        if not step:
            raise _unsupported(path)
        slashes, tag, predicates = step.groups()
        if slashes == "//":
            elements = list({below: None for element in elements for below in element.iter()})
        elements = [child for parent in elements for child in _children(parent, tag, predicates)]
        at = step.end()
    return elements


def _children(parent: Element, tag: str, predicates: str) -> list[Element]:
    children = [child for child in parent if tag in ("*", child.tag)]
    for predicate in map(str.strip, _PREDICATE.findall(predicates)):
        if re.fullmatch(r"[1-9][0-9]{0,8}", predicate):
            children = children[int(predicate) - 1 : int(predicate)]
        elif predicate == "last()":
            children = children[-1:]
        else:
            children = [child for child in children if _holds(predicate, child)]
    return children


def _holds(predicate: str, element: Element) -> bool:
    """Whether tests of the tag and of attributes, joined by `and` and `or`, hold."""
    alternatives = [True]
    at = 0
    while at < len(predicate):
        term = _TERM.match(predicate, at)
        if not term:
            raise _unsupported(f"[{predicate}]")
        if term["tag"]:
            alternatives[-1] &= element.tag == term["tag"]
        else:
            alternatives[-1] &= element.get(term["name"]) == term["value"][1:-1]
        if term["joint"] == "or":
            alternatives.append(True)
        at = term.end()
    return any(alternatives)


def _unsupported(pointer: str) -> InputError:
    return InputError(
        f"the pointer {pointer[:200]!r} is of a form that is not read. "
        "Write one such as xpointer(/Xdmf/Domain/Grid[1])."
    )
