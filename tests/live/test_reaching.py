"""Reaching a tree behind a reverse proxy, and under a private authority."""

import re
import shutil
import ssl
import subprocess
import threading
from contextlib import closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from agent.config import Tls
from deploy.operate.operations.running import find
from leafward import Client

SCENARIO = {
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud"}],
    "collections": [{"name": "counts", "consistency": "strong"}],
    "functions": [{"name": "count", "writes": ["counts"]}],
}
PREFIX = "/trees/z%C3%BCrich"


@pytest.fixture
def proxied(trees):
    """A tree, and the address of a proxy that has its root under `PREFIX` and nothing else."""
    tree = trees(SCENARIO | {"nodes": [{"name": "cloud"}]}, policy="av", shaped=False)

    class Proxy(BaseHTTPRequestHandler):
        def forward(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if not self.path.startswith(f"{PREFIX}/"):
                return self.send_error(404)
            with closing(HTTPConnection(urlsplit(tree.admin.urls["cloud"]).netloc)) as root:
                root.request(self.command, self.path.removeprefix(PREFIX), body, dict(self.headers))
                reply = root.getresponse()
                self.send_response(reply.status)
                for name, text in reply.getheaders():
                    self.send_header(name, text)
                self.end_headers()
                return self.wfile.write(reply.read())

        do_GET = do_POST = forward

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        serving = threading.Thread(target=server.serve_forever, args=[0.02])
        serving.start()
        yield tree, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        serving.join()


def test_commands_and_the_client_keep_the_path_of_a_url(proxied):
    tree, proxy = proxied
    with Client(proxy + PREFIX) as client:
        client.call("count", {"client": "a"})
    for path in PREFIX, "/trees/zürich/":
        admin = find(tree.state_dir, proxy + path).admin
        assert admin.invoke("cloud", "count", b'{"client": "a"}').status == 200
        assert list(admin.survey()) == ["cloud"]
    assert tree.values("cloud", "counts") == {"client-a": 3}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs OpenSSL 3")
def test_the_manuals_private_authority_passes_the_checks_of_python_3_13(trees, tmp_path):
    page = (Path(__file__).parents[2] / "docs/security.md").read_text(encoding="utf-8")
    [recipe] = re.findall(r"(?s)```sh\n(openssl .*?)```", page)
    subprocess.run(["sh", "-ec", recipe], cwd=tmp_path, check=True, capture_output=True)
    certificate, key, authority = (str(tmp_path / n) for n in ("node.pem", "node.key", "ca.pem"))
    tree = trees(
        SCENARIO,
        policy="av",
        shaped=False,
        tls=Tls(certificate_file=certificate, key_file=key, authority_file=authority),
    )
    strict = ssl.create_default_context(cafile=authority)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
    with Client(tree.admin.urls["edge"], tls=strict) as client:
        client.call("count", {"client": "a"})
    tree.agree("counts", {"client-a": 1})
