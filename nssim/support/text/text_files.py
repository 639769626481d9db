"""Decoding text files, whatever their encoding and line ends."""

import codecs
import unicodedata

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# Which of each four bytes are zero when the text is mostly ASCII.
_ZEROS = {"0111": "utf-32-le", "1110": "utf-32-be", "0101": "utf-16-le", "1010": "utf-16-be"}
_WINDOWS = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(0x80, 0xA0)
}
_STRAY_BYTES = {0xDC00 + byte: _WINDOWS.get(byte, chr(byte)) for byte in range(0x80, 0x100)}


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark or by where the zero bytes lie; else None."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    columns = [data[start:4096:4] for start in range(4)]
    if not columns[1]:
        return None
    columns = [column or columns[start - 2] for start, column in enumerate(columns)]
    mostly_zero = ["1" if column.count(0) > len(column) / 2 else "0" for column in columns]
    return _ZEROS.get("".join(mostly_zero))


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to guess the code page."""
    return not _wide_encoding(data) and data.decode(errors="ignore").encode() != data


def decode(data: bytes) -> str:
    """The text in `data`, in composed form (NFC), with `\\n` line ends and no byte-order mark.

    Reads UTF-8, UTF-16 and UTF-32. Bytes that are not valid UTF-8 are read as Windows-1252, so a
    line pasted from an old editor does not spoil the rest. Never fails.
    """
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, "replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if text.isascii():
        return text
    for line_end in "\x85\u2028\u2029":
        text = text.replace(line_end, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", ""))
