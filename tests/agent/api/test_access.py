import re
from contextlib import nullcontext

import pytest

from agent.api.access import Hosts
from agent.api.routing import ProblemError
from agent.config import AgentConfig
from agent.tokens import Secrets


@pytest.mark.parametrize(
    ("settings", "client", "is_guarded"),
    [
        ({}, None, True),
        ({"host": "::1"}, None, True),
        ({"host": "0.0.0.0", "allow_anonymous": True, "published_on_loopback": True}, None, True),
        ({"host": "0.0.0.0", "allow_anonymous": True}, None, False),
        ({}, "the-client-token", False),
        ({"allowed_origins": ("*",)}, None, False),
    ],
)
def test_host_names_matter_only_where_loopback_is_all_that_guards_a_node(
    settings, client, is_guarded
):
    config = AgentConfig(name="edge", data_dir="", secrets_file="", **settings)
    hosts = Hosts(config, Secrets(admin="the-admin-token", link_key="a-key", client=client))
    with pytest.raises(ProblemError) if is_guarded else nullcontext():
        hosts.check({"Host": "other.example"})


def test_the_flag_that_a_refusal_advises_lets_that_name_in():
    def hosts(*origins):
        config = AgentConfig(name="edge", data_dir="", secrets_file="", allowed_origins=origins)
        return Hosts(config, Secrets(admin="the-admin-token", link_key="a-key"))

    headers = {"Host": "shop.example:8700"}
    with pytest.raises(ProblemError) as refused:
        hosts().check(headers)
    advised = re.search(r"`--allow-origin (\S+)`", refused.value.problem.detail)[1]
    hosts(advised).check(headers)
