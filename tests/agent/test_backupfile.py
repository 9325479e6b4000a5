import gzip

import pytest
from msgspec.msgpack import encode

from agent import backupfile, dumps
from leafward.errors import InputError

RECORDS = {"node": {"clock": 7}, "cells": {7: [b"\r\n"], "7": None}}
VERSION_1 = (
    b'{"format":"leafward-backup","version":1,"store":2,'
    b'"node":"cloud","at":"2026-12-20T20:34:42+00:00"}\n'
) + bytes.fromhex(
    "00000031ffffffce9393a46e6f6465c406a5636c6f636bc4010793a563656c6c73c40107c40591c4020d0a93"
    "a563656c6c73c402a137c401c000000000ffffffffa253e554cb7fe6331f58ae3a32ff08782b64f25171b421"
    "9d6fb5494077ca7510"
)


def written(records):
    rows = [(s, encode(k), encode(v)) for s, values in records.items() for k, v in values.items()]
    return b"".join(backupfile.pieces("cloud", rows))


def read(backup, step=1 << 30):
    records = {}
    reader = backupfile.Reader("the file", records)
    for start in range(0, len(backup), step):
        reader.feed(backup[start : start + step])
    assert reader.finish().node == "cloud"
    return records


@pytest.mark.parametrize("step", [7, 100_000, 1 << 30])
def test_records_come_back_in_pieces_of_any_size(step):
    records = RECORDS | {"large": dict.fromkeys(range(4), bytes(150_000))}
    assert read(written(records), step) == records


def test_version_1_is_read():
    assert read(VERSION_1) == RECORDS


def test_a_backup_that_ends_anywhere_else_is_cut_short():
    for size in range(1, len(VERSION_1)):
        with pytest.raises(InputError, match="cut short"):
            read(VERSION_1[:size])


def test_no_flipped_bit_goes_unnoticed():
    for place in range(len(VERSION_1)):
        for bit in range(8):
            damaged = bytearray(VERSION_1)
            damaged[place] ^= 1 << bit
            in_header = place <= VERSION_1.index(b"\n")
            with pytest.raises(InputError, match=None if in_header else "is damaged"):
                read(damaged)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"hello", "is not a backup"),
        (bytes(10_000), "is not a backup"),
        ("".join(dumps.lines("seats", {})).encode(), "leafward restore"),
        ("".join(dumps.lines("seats", {})).encode("utf-16"), "leafward restore"),
        (gzip.compress(VERSION_1), "unpack it"),
        (VERSION_1 * 2, "after its end"),
        (VERSION_1.replace(b"\n", b"\r\n"), "copied as text"),
        (VERSION_1.replace(b"\n", b"\r"), "copied as text"),
        (b"\xef\xbb\xbf" + VERSION_1, "copied as text"),
        (VERSION_1.replace(b'"version":1,"store":2', b'"version":2'), "version 2.*upgrade"),
        (VERSION_1.replace(b'"store":2', b'"store":99'), "store format 99.*upgrade"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_anything_else_is_refused_with_its_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)
