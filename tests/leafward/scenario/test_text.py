import bz2
import gzip
import io
import lzma
import tarfile

import pytest

from leafward.errors import InputError
from leafward.scenario.text import read_blocks, read_lines, read_text

TEXT = "".join(f"{number},Zürich Nord\n" for number in range(40))
PACKINGS = [gzip.compress, bz2.compress, lzma.compress]


@pytest.fixture
def saved(tmp_path):
    def saved(data):
        (tmp_path / "file").write_bytes(data)
        return tmp_path / "file"

    return saved


@pytest.mark.parametrize("pack", PACKINGS)
def test_a_compressed_file_is_read_and_a_damaged_one_is_named(saved, pack):
    packed = pack(TEXT.encode())
    assert read_text(saved(packed)) == TEXT
    assert list(read_lines(saved(packed))) == TEXT.splitlines()
    for damaged in (packed[:-20], packed[:30] + bytes(20) + packed[50:]):
        with pytest.raises(InputError, match="file is damaged"):
            read_text(saved(damaged))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_blocks_are_whole_lines_wherever_the_bytes_are_cut(saved, encoding, ending):
    file = saved(TEXT.replace("\n", ending).encode(encoding))
    for size in range(40, 60):
        blocks = list(read_blocks(file, size=size))
        assert "".join(blocks) == TEXT
        assert len(blocks) > 5
        assert all(block.endswith("\n") for block in blocks)


def test_a_foreign_byte_far_into_a_file_is_named_by_its_line(saved):
    file = saved(b"1,a\n" * 100 + "2,Москва\n".encode("cp1251"))
    with pytest.raises(InputError, match="line 101: byte 0xcc is not UTF-8"):
        list(read_blocks(file, size=64))


def test_a_tar_archive_is_refused_by_name(saved):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w:xz") as archive:
        archive.addfile(tarfile.TarInfo("day-1.csv"))
    with pytest.raises(InputError, match="a tar archive"):
        read_text(saved(packed.getvalue()))
