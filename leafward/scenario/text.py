"""The one place where a user's file becomes text, however it was saved."""

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Generator
from contextlib import ExitStack
from itertools import pairwise
from pathlib import Path

from leafward.errors import InputError

_log = logging.getLogger("leafward")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_GZIP = b"\x1f\x8b"
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"PAR1": "a Parquet file. Convert it to CSV",
}
_DECLARED = re.compile(
    rb"\A\s*(?:<\?xml[^>]*encoding\s*=\s*[\"']|(?:#.*\n)?#.*coding[:=]\s*)([\w.-]+)", re.IGNORECASE
)
_WESTERN_BREAKS = "\xa0–—’"  # noqa: RUF001
_WESTERN_SIGNS = "°€£‘“”„«»…·µ×©®™§"  # noqa: RUF001
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšžºª"


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with "\\n" ending each line."""
    text = _decode(_read_bytes(path), path, encoding)
    if "\r" in text:
        text = re.sub(r"\r\r\n|\r\n?", "\n", text)
    # Joined files keep their marks, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\n\ufeff", "\n").lstrip("\ufeff").rstrip("\x1a\x00")
    if (at := text.find("\x00")) >= 0:
        line = text.count("\n", 0, at) + 1
        raise InputError(f"{path}, line {line}: text has no NUL bytes. Save it as UTF-8 text.")
    # Text copied from a page may still be in its Markdown fence.
    fenced = re.fullmatch(r"(\s*)```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


def read_lines(path: Path) -> Generator[str, None, None]:
    """As `read_text`, a line at a time, of a file that is UTF-8 unless it is marked otherwise."""
    import gzip
    import zlib

    encoding, read = "utf-8", 0
    try:
        with ExitStack() as files:
            file = files.enter_context(path.open("rb"))
            _refuse_binary(file.peek(), path)
            source = gzip.GzipFile(fileobj=file) if file.peek().startswith(_GZIP) else file
            encoding = _marked(source.peek(512)) or encoding
            for line in files.enter_context(io.TextIOWrapper(source, encoding)):
                read += 1
                if not re.fullmatch(r"```\w*\s*", line := line.lstrip("\ufeff")):
                    yield line.rstrip("\n\x1a\x00")
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this gzip file is damaged ({error}). Fetch it again.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError as error:
        at = read + 1 + error.object.count(b"\n", 0, error.start)
        raise InputError(f"{path}, line {at}: it is not {encoding}. Save it as UTF-8.") from None


def tidy(name: str) -> str:
    """A name without what cannot be seen: outer spaces, and the way its accents are composed."""
    if name.isascii():
        return name.strip()
    spaced = re.sub("[\xa0\u2007\u202f]", " ", re.sub("[\u200b\u2060\ufeff]", "", name))
    return unicodedata.normalize("NFC", spaced).strip()


def _read_bytes(path: Path) -> bytes:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    _refuse_binary(data, path)
    return _gunzip(data, path) if data.startswith(_GZIP) else data


def _refuse_binary(data: bytes, path: Path) -> None:
    for start, what in _NOT_TEXT.items():
        if data.startswith(start):
            raise InputError(f"{path}: this is {what}.")


def _gunzip(data: bytes, path: Path) -> bytes:
    import gzip
    import zlib

    try:
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: this gzip file is damaged ({error}). Fetch it again.") from None


def _decode(data: bytes, path: Path, given: str | None) -> str:
    encoding = _marked(data) or given
    if encoding is None:
        try:
            return data.decode()
        except UnicodeDecodeError as error:
            declared = _DECLARED.match(data)
            if not declared or declared[1].lower().startswith(b"utf"):
                return _legacy(data, path, error.start)
            encoding = declared[1].decode()
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"{path}: {encoding!r} is not an encoding. Try cp1252 or utf-8.") from None
    except UnicodeError as error:
        raise InputError(f"{path}: it is not {encoding} ({error}). Save it as UTF-8.") from None


def _marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 with no mark: every other byte of mostly Latin text is zero.
    even, odd = data[0:512:2], data[1:512:2]
    if odd.count(0) > len(odd) / 3 and even.count(0) <= len(even) / 10:
        return "utf-16-le"
    if even.count(0) > len(even) / 3 and odd.count(0) <= len(odd) / 10:
        return "utf-16-be"
    return None


def _legacy(data: bytes, path: Path, at: int) -> str:
    """No file says which code page it is in. Western text is read as such, and never silently."""
    line = data.count(b"\n", 0, at) + 1
    for encoding in ("cp1252", "mac-roman", "cp850"):
        text = data.decode(encoding, "replace")
        if words := _western_words(text):
            _log.warning(
                f"warning: {path} is not UTF-8, so it is read as {encoding}: line {line} has "
                f"{words[0]!r}. If that is wrong, save the file as UTF-8."
            )
            return text
    from charset_normalizer import from_bytes

    guess = from_bytes(data[:1_000_000]).best()
    raise InputError(
        f"{path}, line {line}: byte 0x{data[at]:02x} is not UTF-8, and the file does not say which "
        f"encoding it has{f' (perhaps {guess.encoding})' if guess else ''}. Save it as UTF-8, or "
        "name the encoding: --encoding NAME for a table, a first line '# coding: NAME' in YAML."
    )


def _western_words(text: str) -> list[str]:
    """The words that are not ASCII, provided that all of them look Western European."""
    lines = "\n".join(line for line in text.split("\n") if not line.isascii())
    lines = re.sub(f"[{_WESTERN_BREAKS}]", " ", lines)
    words = [word for word in re.findall(r"[A-Za-z\x80-\U0010ffff]+", lines) if not word.isascii()]
    if not all(_is_western(word.strip(_WESTERN_SIGNS)) for word in set(words)):
        return []
    return words or [next(c for c in text if not c.isascii())]


def _is_western(word: str) -> bool:
    accented = [c for c in word if not c.isascii()]
    return (
        all(c.lower() in _WESTERN_LETTERS for c in accented)
        and not len(accented) == len(word) > 1
        and not re.search(r"[^\x00-\x7f]{4}", word)
        and not any(a.islower() and b.isupper() and b in accented for a, b in pairwise(word))
    )
