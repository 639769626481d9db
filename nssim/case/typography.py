"""Converts typeset or pasted mathematics to the plain characters that the parser reads."""

import re
import unicodedata

from nssim.support.errors import InputError

_SIGNS = {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u03c0": "pi"}
_FORMAT_1_SIGNS = str.maketrans({**_SIGNS, "²": "^2", "³": "^3"})
"""The only signs that runs of format 1 translated. They read other superscripts as plain digits."""
_LATER_SIGNS = {"\u22c5": "*", "\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
_ALL_SIGNS = str.maketrans(_SIGNS | _LATER_SIGNS)

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾"
_FROM_SUPERSCRIPTS = str.maketrans(_SUPERSCRIPTS, "0123456789+-()")
_POWER = re.compile(
    rf"(?:\^|\*\*)?(?P<exponent>[{_SUPERSCRIPTS}]+)(?P<clash>[\w.]|\s*(?:\^|\*\*))?"
)
_FRACTION = re.compile(r"(?:(?<![\w.])(?P<whole>\d+) ?)?(?P<fraction>[¼-¾⅐-⅞])")
_WORD = re.compile(r"[\w.]+")


class ExpressionError(InputError):
    """A fault in an expression. The message continues a sentence that starts with its text."""


def plain_text(text: str) -> str:
    """`text` with powers, fractions and signs spelt out, in Unicode's form NFKC.

    NFKC alone would join 10⁴ into 104.
    """
    if text.isascii():
        return text
    text = _POWER.sub(_power, text.translate(_ALL_SIGNS))
    text = _FRACTION.sub(_fraction, text)
    for word in _WORD.findall(text):
        _refuse_numerals(word)
    return unicodedata.normalize("NFKC", text)


def has_superscripts(name: str) -> bool:
    """Whether a name has superscripts other than ² and ³, which are always powers."""
    return _POWER.search(name) is not None and not {"²", "³"} & set(name)


def format_1_text(text: str) -> str:
    """The plain text that the version which wrote runs of format 1 made of `text`."""
    return unicodedata.normalize("NFKC", text.translate(_FORMAT_1_SIGNS))


def _power(match: re.Match[str]) -> str:
    exponent = match["exponent"].translate(_FROM_SUPERSCRIPTS)
    if match["clash"]:
        raise ExpressionError(
            f"has '{match[0]}', where the end of the power is unclear. "
            "Write it with ^ and brackets, and products with *."
        )
    return f"^{exponent}" if exponent.isdigit() else f"^({exponent})"


def _fraction(match: re.Match[str]) -> str:
    fraction = unicodedata.normalize("NFKC", match["fraction"]).replace("\u2044", "/")
    return f"({match['whole'] or 0} + {fraction})"


def _refuse_numerals(word: str) -> None:
    """A subscript or a circled digit may be part of a name, such as U₀, but not of a number."""
    numerals = [character for character in word if unicodedata.category(character) == "No"]
    if numerals and not word[0].isidentifier():
        raise ExpressionError(f"has '{numerals[0]}' in a number. Write it with plain digits.")
