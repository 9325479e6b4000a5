"""The one place where a user's file becomes text, however it was saved."""

import codecs
import io
import logging
import re
import unicodedata
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from importlib import import_module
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
_PACKINGS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh\d(?:1AY&SY|\x17rE8P)"),
    "lzma": re.compile(rb"\xfd7zXZ"),
}
"""By the module that unpacks them."""
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"PAR1": "a Parquet file. Convert it to CSV",
    b"Rar!\x1a": "a RAR archive. Unpack it",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"\x28\xb5\x2f\xfd": "a Zstandard file. Unpack it",
    b"\x93NUMPY": "a NumPy array. Save it as text, with numpy.savetxt",
}
_DECLARED = re.compile(
    rb"\A\s*(?:<\?xml[^>]*encoding\s*=\s*[\"']|(?:#.*\n)?#.*coding[:=]\s*)([\w.-]+)", re.IGNORECASE
)
_WESTERN_PAGES = ("cp1252", "mac-roman", "cp850")
_WESTERN_BREAKS = "\xa0–—’"  # noqa: RUF001
_WESTERN_SIGNS = "°€£‘“”„«»…·µ×©®™§"  # noqa: RUF001
_WESTERN_LETTERS = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœšžºª"


def read_text(path: Path, encoding: str | None = None) -> str:
    """The file's text, with no byte-order mark and with "\\n" ending each line."""
    return "".join(read_blocks(path, encoding, size=-1))


def read_blocks(
    path: Path,
    encoding: str | None = None,
    *,
    size: int = 1 << 19,
    on_read: Callable[[int], None] | None = None,
) -> Generator[str, None, None]:
    """As `read_text`, in blocks of whole lines of about `size` bytes.

    `on_read` is told how many of the bytes on disk have been read.
    """
    with _opened(path) as (file, source):
        data, rest, is_first = source.read(size), "", True
        decoder = _Decoder(path, data, encoding)
        while data:
            ahead = source.read(size)
            text, rest = rest + decoder.decode(data, is_last=not ahead), ""
            if ahead:
                # A "\r" at the very end may be half of a line's ending.
                cut = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
                text, rest = text[:cut], text[cut:]
            if "\r" in text:
                text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            # Joined files keep their marks, and DOS tools end a file with Ctrl-Z.
            text = text.replace("\n\ufeff", "\n").lstrip("\ufeff")
            text = text if ahead else text.rstrip("\x1a\x00")
            if (at := text.find("\x00")) >= 0:
                line = decoder.line + text.count("\n", 0, at)
                raise InputError(
                    f"{path}, line {line}: text has no NUL bytes. Save it as UTF-8 text."
                )
            decoder.line += text.count("\n")
            if on_read and file.seekable():
                on_read(file.tell())
            if text:
                yield _unfenced(text) if is_first and not ahead else text
            data, is_first = ahead, False


def read_lines(path: Path) -> Generator[str, None, None]:
    """As `read_text`, a line at a time, of a file that is UTF-8 unless it is marked otherwise."""
    encoding, read = "utf-8", 0
    try:
        with _opened(path) as (_, source):
            encoding = _marked(source.peek(512)) or encoding
            with io.TextIOWrapper(source, encoding) as lines:
                for line in lines:
                    read += 1
                    if not re.fullmatch(r"```\w*\s*", line := line.lstrip("\ufeff")):
                        yield line.rstrip("\n\x1a\x00")
    except UnicodeDecodeError as error:
        at = read + 1 + error.object.count(b"\n", 0, error.start)
        raise InputError(f"{path}, line {at}: it is not {encoding}. Save it as UTF-8.") from None


def tidy(name: str) -> str:
    """A name without what cannot be seen: outer spaces, and the way its accents are composed."""
    if name.isascii():
        return name.strip()
    spaced = re.sub("[\xa0\u2007\u202f]", " ", re.sub("[\u200b\u2060\ufeff]", "", name))
    return unicodedata.normalize("NFC", spaced).strip()


@contextmanager
def _opened(path: Path) -> Iterator[tuple[io.BufferedReader, io.BufferedReader]]:
    """The file as it is on disk, and what it holds, which differ if it is compressed."""
    try:
        with path.open("rb") as file, _unpacked(file, path) as source:
            start = source.peek(512)
            for mark, what in _NOT_TEXT.items():
                if start.startswith(mark):
                    raise InputError(f"{path}: this is {what}.")
            if start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
                raise InputError(f"{path}: this is a tar archive. Unpack it.")
            yield file, source
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None


@contextmanager
def _unpacked(file: io.BufferedReader, path: Path) -> Iterator[io.BufferedReader]:
    name = next((name for name, mark in _PACKINGS.items() if mark.match(file.peek())), None)
    if name is None:
        yield file
        return
    import zlib

    try:
        packing = import_module(name)
    except ImportError:
        raise InputError(f"{path}: this Python was built without {name}. Unpack it.") from None
    try:
        with packing.open(file) as source:
            yield source
    except (OSError, EOFError, getattr(packing, "LZMAError", zlib.error)) as error:
        raise InputError(
            f"{path}: this {name} file is damaged ({error}). Fetch it again."
        ) from None


class _Decoder:
    """Of one file's blocks in turn. An unmarked file is UTF-8 until a byte says otherwise."""

    def __init__(self, path: Path, start: bytes, given: str | None) -> None:
        self.line = 1
        """Where the next block starts. Its reader keeps the count."""
        self._path = path
        self._declared = _DECLARED.match(start)
        self._pages: tuple[str, ...] = _WESTERN_PAGES
        encoding = _marked(start) or given
        self._is_guess = encoding is None
        self._use(encoding or "utf-8")

    def decode(self, data: bytes, *, is_last: bool) -> str:
        held = self._decoder.getstate()[0]
        try:
            return self._decoder.decode(data, is_last)
        except UnicodeError as error:
            if not self._is_guess or not isinstance(error, UnicodeDecodeError):
                problem = f"it is not {self._encoding} ({error}). Save it as UTF-8."
                raise InputError(f"{self._path}: {problem}") from None
            at = error.start
        if self._declared and not self._declared[1].lower().startswith(b"utf"):
            self._is_guess = False
            self._use(self._declared[1].decode())
            return self.decode(held + data, is_last=is_last)
        self._decoder.reset()
        return self._legacy(held + data, at)

    def _use(self, encoding: str) -> None:
        try:
            "a".encode(encoding)  # Codecs such as `zip` are not of text.
        except (LookupError, ValueError):
            problem = f"{encoding!r} is not an encoding. Try cp1252 or utf-8."
            raise InputError(f"{self._path}: {problem}") from None
        self._encoding, self._decoder = encoding, codecs.getincrementaldecoder(encoding)()

    def _legacy(self, data: bytes, at: int) -> str:
        """No file says which code page it is in. Western text is read as such, never silently."""
        path, line = self._path, self.line + data.count(b"\n", 0, at)
        for encoding in self._pages:
            text = data.decode(encoding, "replace")
            if words := _western_words(text):
                if len(self._pages) > 1:
                    _log.warning(
                        f"warning: {path} is not UTF-8, so it is read as {encoding}: line {line} "
                        f"has {words[0]!r}. If that is wrong, save the file as UTF-8."
                    )
                self._pages = (encoding,)
                return text
        from charset_normalizer import from_bytes

        guess = from_bytes(data[:1_000_000]).best()
        raise InputError(
            f"{path}, line {line}: byte 0x{data[at]:02x} is not UTF-8, and the file does not say "
            f"which encoding it has{f' (perhaps {guess.encoding})' if guess else ''}. Save it as "
            "UTF-8, or name the encoding: --encoding NAME for a table, a first line "
            "'# coding: NAME' in YAML."
        )


def _unfenced(text: str) -> str:
    """Text copied from a page may still be in its Markdown fence."""
    fenced = re.fullmatch(r"(\s*)```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] + fenced[2] if fenced else text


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
