import pytest

from deploy.operate.operations.running import find
from leafward.errors import InputError


@pytest.mark.parametrize(
    "url",
    ["127.0.0.1:8700", "http://127.0.0.1:port", "http://me@127.0.0.1", "http://:pw@127.0.0.1"],
)
def test_what_no_agent_could_be_at_is_bad_input(tmp_path, monkeypatch, url):
    monkeypatch.delenv("LEAFWARD_ADMIN_TOKEN", raising=False)
    with pytest.raises(InputError, match="is not an agent's URL"):
        find(tmp_path, url)
