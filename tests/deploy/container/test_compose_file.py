import re
from pathlib import Path

import yaml

from deploy.container import compose_file
from deploy.operate.export.compose import ENV_FILE

REPOSITORY = Path(__file__).parents[3]


def test_the_committed_files_are_what_the_generator_writes():
    stale = (REPOSITORY / "docker-compose.yml").read_text() != compose_file.text()
    assert not stale, "run `make docker-compose.yml`"
    assert (REPOSITORY / ".env").read_text() == ENV_FILE


def test_it_has_111_agents_on_loopback_two_profiles_and_no_token():
    text = (REPOSITORY / "docker-compose.yml").read_text()
    services = yaml.load(text, yaml.CSafeLoader)["services"]
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert ports == [f"127.0.0.1:{8700 + number}:8700" for number in range(111)]
    profiles = {name: entry["profiles"] for name, entry in services.items() if "profiles" in entry}
    assert profiles == {"load": ["load"], "controller": ["controller"]}
    assert not re.search(r"[0-9a-f]{32}", text)
