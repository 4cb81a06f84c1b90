"""The one place that turns files saved by people into text."""

import codecs

from ..messages.errors import BadInput

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": codecs.BOM_UTF8,
}


def decode(data: bytes, name: str) -> str:
    """The text of the file `name`, with `\\n` line ends. Raises `BadInput` rather than guess a code page."""
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding).count("\n") + 1
        cause = "a legacy code page such as Windows-1252" if encoding == "utf-8" else "cut short or damaged"
        raise BadInput(
            f"{name}, line {line}: byte 0x{data[error.start]:02x} is not {encoding.upper()}; "
            f"the file is probably {cause}. Save it as UTF-8."
        ) from None
    return text.lstrip("\ufeff").replace(_line_end(text), "\n").removesuffix("\x1a")


def encode_like(text: str, original: bytes) -> bytes:
    """Edited text in the encoding, byte-order mark and line ends of the bytes that it was decoded from."""
    encoding = _encoding(original)
    mark = _MARKS[encoding] if original.startswith(_MARKS[encoding]) else b""
    return mark + text.replace("\n", _line_end(original.decode(encoding))).encode(encoding)


def _line_end(text: str) -> str:
    if "\r\n" in text:
        return "\r\n"
    return "\r" if "\r" in text and "\n" not in text else "\n"


def _encoding(data: bytes) -> str:
    for encoding, mark in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, a wide encoding shows in how it writes line feeds, spaces and the like: padded with zeros.
    if b"\0" in (head := data[:4096]):
        for encoding, width in ("utf-32-le", 4), ("utf-32-be", 4), ("utf-16-le", 2), ("utf-16-be", 2):
            plain = sum("\0" < character < "\x80" for character in head.decode(encoding, "replace"))
            if plain * width * 4 > len(head):
                return encoding
    return "utf-8"
