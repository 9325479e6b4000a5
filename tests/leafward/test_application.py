import pytest
from msgspec.structs import replace

from leafward.application import bundle, check_code, left_behind
from leafward.code import Code, unpack_code
from leafward.errors import InputError, Reject
from leafward.model import Function
from leafward.scenario import parse
from leafward.settings import Limits

HANDLER = "def f(ctx, request):\n    return 1\n"


def scenario_in(folder, files, handler="app.py:f"):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    functions = [{"name": "f", "handler": handler}]
    return parse({"nodes": [{"name": "cloud"}], "functions": functions}, folder=folder)


def test_a_bundle_has_the_code_and_nothing_else(tmp_path):
    wanted = ["app.py", "data/fares.csv", "lib/more.py", "requirements.txt"]
    unwanted = [".env", ".git/HEAD", "env/pyvenv.cfg", "env/lib/x.py", "results/a.csv", "tls.key"]
    unwanted += ["state/.leafward-state", "state/nodes/secrets.json", "scenario.yaml"]
    files = dict.fromkeys(wanted + unwanted, "") | {"huge.csv": "x" * 1_000_001}
    scenario = scenario_in(tmp_path, files)
    (tmp_path / "lib/loop").symlink_to(tmp_path)
    assert list(bundle(scenario).files) == wanted
    assert bundle(replace(scenario, functions=(Function("synthetic"),))).files == {}


def test_a_file_travels_even_if_it_is_named_like_a_result_or_the_scenario(tmp_path):
    wanted = ["app.py", "data/summary.json", "scenario.csv", "templates/report.html"]
    results = ["requests.csv", "summary.json", "report.html"]
    unwanted = [*results, *(f"monday/{name}" for name in results), "scenario.json"]
    scenario = scenario_in(tmp_path, dict.fromkeys(wanted + unwanted, ""))
    assert list(bundle(scenario).files) == wanted


def test_files_that_are_too_large_are_named_and_the_limits_can_be_raised(tmp_path):
    large = dict.fromkeys(["app.py", "model.bin", "old.log"], "#" * 1_500_000)
    scenario = scenario_in(tmp_path, large)
    assert left_behind(scenario) == [
        "model.bin stays behind: at 1.5 MB it is over limits.file_mb (1)"
    ]
    raised = replace(scenario, limits=Limits(file_mb=2))
    assert (list(bundle(raised).files), left_behind(raised)) == (["app.py", "model.bin"], [])
    with pytest.raises(InputError, match=r"3\.0 MB, and limits\.code_mb is 2"):
        bundle(replace(scenario, limits=Limits(file_mb=2, code_mb=2)))


def test_the_digest_follows_the_content_and_not_the_folder(tmp_path):
    one, two, other = (
        scenario_in(tmp_path / name, {"app.py": code})
        for name, code in (("one", HANDLER), ("two", HANDLER), ("other", HANDLER + "#"))
    )
    assert bundle(one).digest == bundle(two).digest != bundle(other).digest
    assert bundle(one).digest != bundle(one, "adaptive").digest


def test_a_policy_is_found_in_the_current_folder(tmp_path, monkeypatch):
    scenario = scenario_in(tmp_path / "app", {}, handler=None)
    scenario_in(tmp_path / "here", {"mine.py": "class Mine: ...", "notes.txt": ""})
    monkeypatch.chdir(tmp_path / "here")
    assert list(bundle(scenario, "mine:Mine").files) == ["mine.py"]


def test_what_no_tree_can_run_is_refused(tmp_path):
    scenario = scenario_in(tmp_path, {"apps.py": ""})
    with pytest.raises(InputError, match=r"Did you mean 'apps\.py'"):
        bundle(scenario)
    with pytest.raises(InputError, match="for `leafward plan` only"):
        bundle(replace(scenario, cloud_copy=False))
    with pytest.raises(InputError, match=r"largest are app\.py"):
        bundle(scenario_in(tmp_path, {"app.py": "#" * 16_000_001}))


def test_code_that_ends_its_process_is_caught_by_the_trial(tmp_path):
    check_code(bundle(scenario_in(tmp_path, {"app.py": "print('hello')\n" + HANDLER})))
    with pytest.raises(InputError, match=r"importing app\.py:f ended the process with status 3"):
        check_code(bundle(scenario_in(tmp_path, {"app.py": "import os\nos._exit(3)"})))
    with pytest.raises(InputError, match=r"app\.py, line 1: .*ZeroDivisionError"):
        check_code(bundle(scenario_in(tmp_path, {"app.py": "1 / 0"})))


@pytest.mark.slow
def test_the_trial_gives_a_module_the_event_loop_only_where_a_node_does(tmp_path):
    scenario = scenario_in(
        tmp_path, {"app.py": "import asyncio\nasyncio.get_event_loop()\n" + HANDLER}
    )
    with pytest.raises(InputError, match=r"line 2: .* get the loop in the handler"):
        check_code(bundle(scenario))
    isolated = replace(scenario.functions[0], isolation="process")
    check_code(bundle(replace(scenario, functions=(isolated,))))


def handler_of(folder, files, reference="app.py:f"):
    unpacked = unpack_code({name: text.encode() for name, text in files.items()}, folder)
    return Code(unpacked).handler(Function("f", reference))


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("\ndef f(:", "app.py, line 2: the import fails with SyntaxError"),
        ("import sibling", "sibling.py, line 1: .* No module named 'absent'"),
        ("def g(ctx, request): ...", "app.py has no 'f'. Name one of: g"),
        ("\n\ndef f(request): ...", "app.py, line 3: f cannot be called with two arguments"),
        ("raise SystemExit", "app.py, line 1: .*__main__"),
    ],
)
def test_a_handler_that_does_not_import_is_explained(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        handler_of(tmp_path, {"app.py": code, "sibling.py": "import absent"})


def test_two_versions_each_keep_their_own_siblings(tmp_path):
    app = "import lib.n\ndef f(ctx, request):\n    from random import N\n    return N, lib.n.N"
    old, new = (
        handler_of(tmp_path, {"app.py": app, "random.py": f"N = {n}", "lib/n.py": f"N = -{n}"})
        for n in (1, 2)
    )
    assert (new(None, None), old(None, None)) == ((2, -2), (1, -1))
    assert not hasattr(__import__("random"), "N")


def test_a_handler_in_a_folder_finds_its_neighbours_and_the_one_leafward(tmp_path):
    app = "import near\nfrom leafward import Reject\ndef f(ctx, request): return near.N, Reject"
    files = {"src/app.py": app, "src/near.py": "N = 1", "leafward/__init__.py": "Reject = 0"}
    assert handler_of(tmp_path, files, "src/app.py:f")(None, None) == (1, Reject)


def test_no_file_is_written_outside_the_folder(tmp_path):
    with pytest.raises(InputError, match="outside its folder"):
        unpack_code({"../stray.py": b""}, tmp_path)
    assert list(tmp_path.iterdir()) == []
