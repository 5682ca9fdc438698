"""The one place where a user's file is opened and its text decoded."""

import codecs
import sys
from pathlib import Path

from labctl.errors import InputError

MAX_FILE_BYTES = 2**30

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | Path) -> bytes:
    """The file's content. A missing, unreadable or oversized file is an `InputError`."""
    try:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if Path(path).stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB. Export less data.")
        return Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def read_text(path: str | Path) -> str:
    """Text in UTF-8, UTF-16, UTF-32 or a Windows code page, with every line ending as `\\n`."""
    data = read_bytes(path)
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(
                f"{path} is not valid {encoding.removesuffix('-sig').upper()} at byte {error.start}: "
                "it is damaged, cut short or not text. Save it again as UTF-8."
            ) from None
        text = _from_code_page(data)
    if "\0" in text:
        raise InputError(f"{path} is not a text file: it holds binary data. Export it as text.")
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS-era instruments end a file with Ctrl-Z
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _from_code_page(data: bytes) -> str:
    """Code pages agree on digits and punctuation, so a wrong guess can spoil a name but not a number."""
    if sys.platform == "win32":
        return data.decode("mbcs", errors="replace")
    # Byte by byte, so that UTF-8 with one stray byte keeps the rest of its letters.
    western = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return data.decode("utf-8", errors="surrogateescape").translate(western)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
