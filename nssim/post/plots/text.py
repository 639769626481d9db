"""Makes a user's text safe to draw: escaped for Matplotlib, and in fonts that have it."""

from functools import cache

from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from nssim.support.messages import warn

_BOX = "\N{WHITE SQUARE}"


def escape_mathtext(text: str) -> str:
    """Escape a user's text, so that Matplotlib does not take it for mathematics."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text).replace("$", r"\$")


def _font_has(file: str, character: str) -> bool:
    try:
        font = font_manager.get_font(file)
    except (OSError, RuntimeError):  # It has been removed, or holds only bitmaps.
        return False
    return font.scalable and font.get_char_index(ord(character)) > 0


@cache
def _family_with(character: str) -> str | None:
    """An installed font family with the character, preferably upright, regular and sans serif."""
    fonts = [font for font in font_manager.fontManager.ttflist if "Last Resort" not in font.name]
    fonts.sort(key=lambda f: (f.style != "normal", f.weight != 400, "Sans" not in f.name, f.name))
    return next((font.name for font in fonts if _font_has(font.fname, character)), None)


def choose_fonts(artist: Artist) -> None:
    """Add fallback fonts to each text of `artist`. Characters that no font has become boxes."""
    has_boxes = False
    for text in artist.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        file = font_manager.findfont(text.get_fontproperties())
        missing = sorted(c for c in set(words) if not c.isascii() and not _font_has(file, c))
        families = {character: _family_with(character) for character in missing}
        found = filter(None, families.values())
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *found])))
        if boxes := {ord(c): _BOX for c, family in families.items() if family is None}:
            text.set_text(words.translate(boxes))
            has_boxes = True
    if has_boxes:
        warn(
            "No font here has all the characters of the title and the names, so some are drawn as "
            "boxes. Install one that has them, such as Noto Sans CJK, and delete Matplotlib's "
            "cache of fonts."
        )
