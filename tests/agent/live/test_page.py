"""The live page and its feed, on real agents."""

import json
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import unquote

import pytest

from agent.live.feed import FRESH_S

MARKUP = "<img src=x onerror=alert(1)>"
SCENARIO = {
    "nodes": [
        {"name": "cloud"},
        {"name": "fog", "parent": "cloud", "latency_ms": 20},
        {"name": "edge", "parent": "fog", "latency_ms": 10},
        {"name": MARKUP, "parent": "fog", "latency_ms": 10},
    ],
    "collections": [{"name": "<b>idle"}, {"name": "seats", "consistency": "strong"}],
    "functions": [{"name": "book", "writes": ["seats"]}],
    "tuning": {"epoch_s": 0.5},
}


@pytest.fixture(scope="module")
def tree(module_trees):
    return module_trees(SCENARIO, policy="av")


def get(tree, path, token=None):
    with closing(HTTPConnection(tree.admin.urls["cloud"].removeprefix("http://"))) as connection:
        connection.request(
            "GET", path, headers={"Authorization": f"Bearer {token}"} if token else {}
        )
        response = connection.getresponse()
        return response.status, response.headers, response.read().decode()


def picture(tree):
    return json.loads(get(tree, "/admin/live", tree.admin.secrets.admin)[2])


def test_the_page_is_open_and_whole_but_its_data_takes_the_admin_token(tree):
    status, headers, page = get(tree, "/live")
    assert status == 200
    assert "default-src 'none'" in headers["Content-Security-Policy"]
    files = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert {get(tree, f"/{file}")[0] for file in files} == {200}
    assert get(tree, "/live/missing.js")[0] == 404
    assert get(tree, "/admin/live")[0] == 401
    assert get(tree, "/admin/live", "wrong")[0] == 401


def test_viewers_share_a_survey(tree):
    began = time.monotonic()
    with ThreadPoolExecutor(10) as viewers:
        surveys = set(viewers.map(lambda _: picture(tree)["at"], range(100)))
    assert len(surveys) <= 2 + (time.monotonic() - began) / FRESH_S


def test_the_feed_counts_calls_where_they_enter(tree):
    def edge_rates():
        rates = picture(tree)["history"][-1]["tiers"].get("edge")
        return rates if rates and rates["answered"] else None

    with tree.load("book", ["edge"]):
        rates = tree.eventually(edge_rates)
        tree.eventually(lambda: picture(tree)["served_ms"])
    assert rates["entered"] > 0
    assert rates["latency_ms"] > 0
    assert picture(tree)["history"][-1]["tiers"].get("cloud", {"entered": 0})["entered"] == 0


def texts(browser, selector):
    """In one step, since the page redraws under a slower reader."""
    script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
    return sorted(browser.execute_script(script, selector))


@pytest.mark.browser
@pytest.mark.timeout(300)
def test_a_viewer_sees_a_replica_move_and_a_node_go_down(trees, browser):
    from selenium.webdriver.support.ui import Select

    def see(selector, *expected):
        tree.eventually(lambda: texts(browser, selector) == sorted(expected))

    tree = trees(SCENARIO, policy="av")
    url, token = tree.admin.urls["cloud"], tree.admin.secrets.admin
    browser.get(f"{url}/live")
    browser.find_element("id", "token").send_keys("wrong\n")
    see("#refusal", "That is not this tree's admin token.")
    assert texts(browser, "#tree .node") == []

    browser.find_element("id", "token").send_keys(f"{token}\n")
    see("#tree .up", "cloud", "fog", "edge", MARKUP)
    see("option", "<b>idle", "seats")
    Select(browser.find_element("id", "collection")).select_by_value("seats")
    see("#tree :is(.leader, .replica)", "cloud")
    with tree.load("book", ["edge"]):
        see("#tree .leader", "edge")
        tree.eventually(lambda: "and take" in texts(browser, ".tile.edge")[0])
    assert "cloud" in texts(browser, "#tree .replica")
    assert tree.replicas("seats")["edge"]["lead_reason"] in texts(browser, "#decisions p")

    tree.fault("kill", "fog")
    see("#tree .node.away", "fog")
    see("#tree .node.beyond", "edge", MARKUP)
    assert browser.find_element("css selector", "#links .away").get_attribute("d")
    tree.fault("restart", "fog")
    see("#tree .up", "cloud", "fog", "edge", MARKUP)

    loaded = browser.execute_script("return performance.getEntries().map((entry) => entry.name)")
    assert all(name.startswith(url) and token not in name for name in loaded if "://" in name)
    assert [line for line in browser.get_log("browser") if "401" not in line["message"]] == []
    assert not any(token in log.read_text() for log in tree.state_dir.glob("**/*.log"))

    tree.fault("kill", "cloud")
    see(".stale #status", "no answer: trying again")


@pytest.mark.browser
def test_a_viewer_sees_partitions_in_sum_and_follows_one(trees, browser):
    def see(selector, *expected):
        tree.eventually(lambda: texts(browser, selector) == sorted(expected))

    def pull(node, partition):
        def is_led_there():
            reply = tree.admin.invoke(node, "add", partition=partition)
            return unquote(reply.headers["Leafward-Node"]) == node

        tree.eventually(is_led_there)

    carts = {
        "collections": [{"name": "carts", "consistency": "strong", "partitioned": True}],
        "functions": [{"name": "add", "writes": ["carts"]}],
    }
    tree, name = trees(SCENARIO | carts), "<i>Zoë & co/+1"
    browser.get(f"{tree.admin.urls['cloud']}/live")
    browser.find_element("id", "token").send_keys(f"{tree.admin.secrets.admin}\n")
    for partition in name, "bob":
        pull("edge", partition)
    tree.eventually(lambda: "2 led below the root" in texts(browser, "#placement")[0])
    see("#tree .edge small", "", "2")

    browser.find_element("id", "partition").send_keys(name)
    see("#tree .leader", "edge")
    pull(MARKUP, name)
    see("#tree .leader", MARKUP)
    assert f"led by {MARKUP}" in texts(browser, "#placement")[0]
    assert set(texts(browser, "#decisions button")) == {f"carts/{name}"}

    browser.find_element("id", "everything").click()
    script = "[...document.querySelectorAll('#decisions button')].find((b) => b.textContent == "
    browser.execute_script(script + "'carts/bob').click()")
    see("#tree .leader", "edge")
    browser.find_element("id", "partition").send_keys("by")
    see("#placement", "strong · 1 replica · led by cloud")
    assert browser.get_log("browser") == []


@pytest.mark.browser
def test_a_viewer_sees_a_problem_come_and_go(trees, browser):
    tree = trees(SCENARIO, policy="av")
    browser.get(f"{tree.admin.urls['cloud']}/live")
    browser.find_element("id", "token").send_keys(f"{tree.admin.secrets.admin}\n")
    tree.eventually(lambda: len(texts(browser, "#tree .up")) == 4)
    problems = browser.find_element("id", "problems")
    assert not problems.is_displayed()

    tree.fault("wipe", "cloud")
    tree.fault("restart", "cloud")
    tree.eventually(lambda: "leafward recover" in problems.text)
    assert texts(browser, "#tree .ailing") == ["cloud"]
    assert "1 with a problem" in texts(browser, "#summary b")
    tree.cli("recover")
    tree.eventually(lambda: not problems.is_displayed())


@pytest.mark.browser
@pytest.mark.parametrize("reach", [1, 4, 300], ids=["a chain", "deep", "bushy"])
def test_no_two_nodes_overlap_in_an_irregular_tree(tree, browser, reach):
    from random import Random

    random = Random(reach)
    parents = [None, *(f"n{random.randrange(max(0, i - reach), i)}" for i in range(1, 300))]
    nodes = [{"name": f"n{i}", "parent": parent} for i, parent in enumerate(parents)]
    browser.get(f"{tree.admin.urls['cloud']}/live")
    script = "const l = layOut(arguments[0], 900); return [[...l.places.values()], l.size]"
    places, size = browser.execute_script(script, nodes)
    assert len(places) == len(nodes)
    assert not any(
        abs(one["x"] - other["x"]) < size["width"] and abs(one["y"] - other["y"]) < size["height"]
        for index, one in enumerate(places)
        for other in places[:index]
    )
