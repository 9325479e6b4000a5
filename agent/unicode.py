"""JSON as editors and shells save it: with a byte-order mark, or in UTF-16."""

from json import detect_encoding


def as_utf8(document: bytes) -> bytes:
    """What does not decode is left as it is, for the parser to refuse."""
    try:
        return document.decode(detect_encoding(document)).encode()
    except UnicodeError:
        return document
