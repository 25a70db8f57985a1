"""From a file's bytes to text, whichever way it was saved."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ray_alga.errors import InputError, suggestion

MEGABYTE = 2**20

# The mark of UTF-32 LE starts with that of UTF-16 LE, so it comes first.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gbk", "cp949", "cp950", "cp850", "mac-roman"),
)
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def locate(folder: Path, written: str | Path) -> Path:
    """The file that a path means, also if Windows or macOS would spell that path differently."""
    if "\0" in str(written):
        raise InputError(f"{str(written)!r} is no path. Remove the zero character.")
    texts = (str(written), str(written).replace("\\", "/"))
    forms = [unicodedata.normalize(form, text) for text in texts for form in ("NFC", "NFD")]
    paths = [folder / (Path.home() / t[2:] if t[:2] == "~/" else t) for t in (texts[0], *forms)]
    with suppress(OSError):
        return next(filter(Path.exists, paths), paths[0])
    return paths[0]


def read_limited(path: Path, limit: int, remedy: str) -> bytes:
    """A regular file's bytes. Its size is checked before anything is read."""
    try:
        facts = path.stat()
        if not stat.S_ISREG(facts.st_mode):
            raise InputError(f"{path} is not a regular file. Name a file.")
        if facts.st_size > limit:
            raise InputError(
                f"{path} has {facts.st_size:,} bytes; the limit is {limit // MEGABYTE} MB. {remedy}"
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. {_nearest_file(path)}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _nearest_file(path: Path) -> str:
    with suppress(OSError):
        hint = suggestion(path.name, sorted(entry.name for entry in path.parent.iterdir()))
        if hint.startswith("Did you mean"):
            return hint
    return "Check the path."


def wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or else from where the zero bytes stand."""
    for encoding in _WIDE_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    sample = data[:4096]
    if sample.count(0) * 4 < len(sample):
        return None
    for encoding in _WIDE_ENCODINGS:
        text = sample.decode(encoding, "replace")
        if text and "\0" not in text and 2 * sum(map(str.isascii, text)) > len(text):
            return encoding
    return None


def readings(data: bytes) -> Iterator[tuple[str, str]]:
    """Each encoding that the bytes may have, with its text: one for Unicode, else code pages."""
    marked = wide_encoding(data) or ("utf-8" if data.startswith(codecs.BOM_UTF8) else None)
    if marked:
        yield marked, _tidy(data.decode(marked, "replace"))
        return
    text = data.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    if not strays:
        yield "utf-8", _tidy(text)
        return
    # Text in a code page is seldom valid UTF-8 by chance. This was pasted together.
    if len(re.findall("[^\0-\x7f]", text)) >= 2 * strays:
        yield "a mix of UTF-8 and cp1252", decode_log(data)
    for encoding in _CODE_PAGES:
        with suppress(UnicodeDecodeError):
            yield encoding, _tidy(data.decode(encoding))


def _tidy(text: str) -> str:
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_log(data: bytes, encoding: str | None = None) -> str:
    """A program's output, which may mix UTF-8 with a code page. It never fails."""
    if encoding := encoding or wide_encoding(data):
        return _tidy(data.decode(encoding, "replace"))
    try:
        return _tidy(data.decode())
    except UnicodeDecodeError:
        return _tidy(data.decode(errors="surrogateescape").translate(_STRAY_BYTES))
