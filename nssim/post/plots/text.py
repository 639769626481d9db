"""A user's words in a picture: not mathematics, and in a font that has them."""

from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from nssim.support.messages import warn

_BOX = "\N{WHITE SQUARE}"


def plain(text: str) -> str:
    """A user's words, which Matplotlib must not take for mathematics."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")


def _has(file: str, character: str) -> bool:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # It has been removed, or holds only bitmaps.
        return False
    return font.scalable and font.get_char_index(ord(character)) > 0


@cache
def _family_with(character: str) -> str | None:
    """An installed family, by preference upright, regular and without serifs."""
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name))
    return next((font.name for font in fonts if _has(font.fname, character)), None)


def choose_fonts(artist: Artist) -> None:
    """Add fonts for the characters that a text's own lacks. Those that none has become boxes."""
    lacking = False
    for text in artist.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        file = font_manager.findfont(text.get_fontproperties())
        foreign = sorted(c for c in set(words) if not c.isascii() and not _has(file, c))
        families = {character: _family_with(character) for character in foreign}
        found = filter(None, families.values())
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *found])))
        if boxes := {ord(c): _BOX for c, family in families.items() if family is None}:
            text.set_text(words.translate(boxes))
            lacking = True
    if lacking:
        warn(
            "No font here has all the characters of the title and the names, so some are drawn as "
            "boxes. Install one that has them, such as Noto Sans CJK, and delete Matplotlib's "
            "cache of fonts."
        )
