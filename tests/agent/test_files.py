from agent.files import replace_file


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
