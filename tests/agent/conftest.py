"""Agents one by one, each from a configuration of the test's own making."""

import http.client
import json
import re
import shutil
import signal
import subprocess
import sys
import time
from urllib.parse import quote

import msgspec
import pytest

from agent import tokens
from leafward.application import bundle
from leafward.scenario import parse

ADMIN = "the-admin-token"


def eventually(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still not so after {timeout_s} s"
        time.sleep(0.02)
    return result


class Reply:
    def __init__(self, response):
        self.status, self.headers, self.body = response.status, response.headers, response.read()

    def json(self):
        return json.loads(self.body)

    def problem(self):
        """The status and kind of what must be a whole problem document."""
        assert self.headers["Content-Type"] == "application/problem+json", self.body
        document = self.json()
        assert document.keys() == {"type", "title", "status", "detail", "outcome"}
        assert document["status"] == self.status
        return self.status, document["type"].removeprefix("urn:leafward:")


class Agent:
    eventually = staticmethod(eventually)

    def __init__(self, home, name, secrets, settings):
        self.home, self.name, self.secrets = home, name, secrets
        self.process, self.tls, self.port = None, None, 0
        tokens.write(home / "secrets.json", secrets)
        paths = {"data_dir": str(home / "data"), "secrets_file": str(home / "secrets.json")}
        self.settings = {"name": name, **paths, **settings}

    @property
    def url(self):
        return f"{'https' if self.tls else 'http'}://127.0.0.1:{self.port}"

    @property
    def log(self):
        return (self.home / "log").read_text()

    def spawn(self, command=None, **popen):
        config = self.home / "config.json"
        config.write_text(json.dumps({"port": self.port, **self.settings}))
        with (self.home / "log").open("w") as log:
            command = command or [sys.executable, "-m", "agent", str(config)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **popen)
        return self

    def listening(self):
        def port():
            assert self.process.poll() is None, self.log
            return re.search(r"listening on \S+:(\d+)", self.log)

        self.port = int(eventually(port)[1])
        return self

    def ready(self):
        self.listening()
        eventually(lambda: self.request("GET", "/readyz").status == 200)
        return self

    def refusal(self):
        """The exit status and last words of an agent that must not start."""
        status = self.process.wait(30)
        assert "Traceback" not in self.log
        return status, self.log.splitlines()[-1]

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)

    def request(self, method, path, body=None, headers=None):
        if self.tls:
            connection = http.client.HTTPSConnection("127.0.0.1", self.port, context=self.tls)
        else:
            connection = http.client.HTTPConnection("127.0.0.1", self.port)
        try:
            connection.request(method, path, body, headers or {})
            return Reply(connection.getresponse())
        finally:
            connection.close()

    def invoke(self, function, payload=None, headers=None):
        body = payload if isinstance(payload, bytes) else json.dumps(payload)
        return self.request("POST", f"/invoke/{quote(function)}", body, headers)

    def call(self, function, payload=None, headers=None):
        reply = self.invoke(function, payload, headers)
        assert reply.status == 200, reply.body
        return reply.json()

    def admin(self, method, route, body=None):
        body = json.dumps(body) if isinstance(body, dict) else body
        return self.request(method, f"/admin/{route}", body, {"Authorization": f"Bearer {ADMIN}"})

    def state(self):
        return self.admin("GET", "state").json()

    def linked(self, peer):
        return self.state()["links"].get(peer, {}).get("up", False)


class Agents:
    def __init__(self, folders):
        self._folders = folders
        self.all = []

    def application(self, document, code=""):
        """Packed. A function given as a bare name is that handler in `code`."""
        folder = self._folders.mktemp("code")
        (folder / "app.py").write_text(code)
        functions = [{"name": f} if isinstance(f, str) else f for f in document["functions"]]
        functions = [{"handler": f"app.py:{f['name']}", **f} if code else f for f in functions]
        document = {"version": 1, "nodes": [{"name": "cloud"}], **document, "functions": functions}
        return msgspec.msgpack.encode(bundle(parse(document, folder=folder)))

    def root(self, document=None, code="", *, client=None, name="cloud", **settings):
        """Made, and not yet spawned."""
        agent = self._make(name, settings, client=client)
        file = agent.home / "application"
        file.write_bytes(self.application(document or {"functions": ["idle"]}, code))
        agent.settings["application_file"] = str(file)
        return agent

    def child(self, parent, /, name="edge", *, token=None, **settings):
        settings = {"parent_url": parent.url, "parent": parent.name, "latency_ms": 0, **settings}
        return self._make(name, settings, parent_link=token or parent.secrets.token_for(name))

    def _make(self, name, settings, **secrets):
        secrets = tokens.Secrets(admin=ADMIN, link_key=tokens.new_token(), **secrets)
        self.all.append(Agent(self._folders.mktemp("agent"), name, secrets, settings))
        return self.all[-1]


def _agents(folders):
    made = Agents(folders)
    yield made
    for agent in made.all:
        if agent.process is not None:
            agent.stop(signal.SIGKILL)
            print(f"--- {agent.name}\n{agent.log[-4000:]}")
            assert all(token not in agent.log for token in filter(None, _tokens(agent.secrets)))


def _tokens(secrets):
    return msgspec.structs.astuple(secrets)


@pytest.fixture
def agents(tmp_path_factory):
    """Afterwards each is killed, and its log is checked for tokens."""
    yield from _agents(tmp_path_factory)


@pytest.fixture(scope="module")
def module_agents(tmp_path_factory):
    yield from _agents(tmp_path_factory)


@pytest.fixture
def browser():
    from selenium import webdriver

    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on the PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in ("headless=new", "no-sandbox", "disable-background-networking"):
        options.add_argument(f"--{flag}")
    options.add_argument("--window-size=1280,900")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome
