"""How `make figures` keeps its page true, with stand-ins for the measurements."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.fixture
def figures(monkeypatch, tmp_path):
    """The command's module, once it has made a whole page at the commit `aaa`."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    module = import_module("figures")
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text(
        "Top\n<!-- make figures: start -->\n<!-- make figures: end -->\nEnd\n"
    )
    monkeypatch.setattr(module, "machine", lambda: "one machine")
    monkeypatch.setattr(module, "commit", lambda: "aaa")
    monkeypatch.setattr(
        module, "measure", lambda name, tiny: module.Figures("How.", f"old {name}", f"Old {name}")
    )
    assert module.remake(list(module.SECTIONS), tmp_path) == []
    monkeypatch.setattr(module, "commit", lambda: "bbb")
    return module


def written(root):
    return [(root / name).read_text() for name in ("docs/figures.md", "README.md")]


def test_one_section_is_remade_and_the_others_keep_their_text_and_commit(
    figures, monkeypatch, tmp_path
):
    before = figures.page.sections(written(tmp_path)[0])
    monkeypatch.setattr(figures, "measure", lambda *_: figures.Figures("How.", "new", "New"))
    assert figures.remake(["policies"], tmp_path) == []
    page, readme = written(tmp_path)
    after = figures.page.sections(page)
    assert [name for name in figures.SECTIONS if after[name] != before[name]] == ["policies"]
    assert "Commit: aaa, bbb." in page
    assert "at bbb" in after["policies"]
    assert "- Old calls" in readme
    assert "- New" in readme
    assert "Old policies" not in readme


@pytest.mark.parametrize("fails", [True, False])
def test_a_section_that_fails_or_cannot_run_loses_its_figures(
    figures, monkeypatch, tmp_path, fails
):
    monkeypatch.setattr(figures, "measure", lambda *_: None if fails else figures.Absent("wrk"))
    assert figures.remake(["calls"], tmp_path) == (["calls"] if fails else [])
    page, readme = written(tmp_path)
    assert ("**Failed**" if fails else "**Not run:** it needs wrk.") in page
    assert "old calls" not in page
    assert "Old calls" not in readme


def test_two_machines_never_share_the_page(figures, monkeypatch, tmp_path):
    before = written(tmp_path)
    monkeypatch.setattr(figures, "machine", lambda: "another")
    with pytest.raises(SystemExit, match="another machine"):
        figures.remake(["calls"], tmp_path)
    assert written(tmp_path) == before


def test_a_tiny_run_writes_nothing(figures, tmp_path):
    before = written(tmp_path)
    figures.remake(list(figures.SECTIONS), tmp_path, tiny=True)
    assert written(tmp_path) == before
