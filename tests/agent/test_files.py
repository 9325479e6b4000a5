import pytest

from agent.files import replace_file, replacing


def test_a_replaced_file_keeps_its_permissions(tmp_path):
    backup = tmp_path / "backup.jsonl"
    backup.touch(0o600)
    replace_file(backup, b"new")
    assert (backup.read_bytes(), backup.stat().st_mode & 0o777) == (b"new", 0o600)


def test_a_private_file_takes_nothing_from_what_was_in_its_place(tmp_path):
    secrets = tmp_path / "secrets.json"
    for path in secrets, tmp_path / "secrets.json.partial":
        path.write_bytes(b"an older and longer one")
        path.chmod(0o644)
    replace_file(secrets, b"new", private=True)
    assert (secrets.read_bytes(), secrets.stat().st_mode & 0o777) == (b"new", 0o600)
    assert list(tmp_path.iterdir()) == [secrets]


def test_a_stream_that_breaks_off_leaves_the_old_file_and_nothing_else(tmp_path):
    def break_off():
        with replacing(backup) as file:
            file.write(b"half")
            raise ConnectionError

    (backup := tmp_path / "backup").write_bytes(b"old")
    with pytest.raises(ConnectionError):
        break_off()
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
