from agent import kept
from deploy.operate.operations import dumpfile
from leafward.values import pack


def test_no_dump_takes_the_place_of_another(tmp_path):
    names = ["a b", "a_b", "a?b", ".hidden", "東" * 200]
    rounds = [{name: {"key": pack([number, name])} for name in names} for number in range(3)]
    folders = [kept.keep(tmp_path, collections) for collections in rounds]
    assert [dict(map(dumpfile.read, folder.iterdir())) for folder in folders] == rounds
    assert kept.folders(tmp_path) == list(map(str, folders))


def test_what_a_crash_left_half_written_is_neither_listed_nor_kept(tmp_path):
    (tmp_path / "kept/.partial").mkdir(parents=True)
    (tmp_path / "kept/.partial/seats.jsonl").write_text("{")
    assert kept.folders(tmp_path) == []
    folder = kept.keep(tmp_path, {"seats": {}})
    assert [file.name for file in folder.iterdir()] == ["seats.jsonl"]


def test_a_collection_has_one_file_in_which_memory_overrides_the_disk(tmp_path):
    old, new = {"tea": pack(1)}, {"tea": pack(2)}
    held = {"carts/a/b": new, "rooms/\t1\thall": new}
    folder = kept.keep(tmp_path, held, {"carts": [("a/b", old), ("c", old)]})
    carts, rooms = map(dumpfile.read, sorted(folder.iterdir()))
    assert (list(carts), carts.has_all) == ([("a/b", new), ("c", old)], True)
    assert (list(rooms), rooms.has_all) == ([("hall", new)], False)
