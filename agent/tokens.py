"""An agent's secrets, and the tokens that follow from them."""

import hmac
import re
import secrets
from pathlib import Path

import msgspec
from msgspec import Struct

from agent.files import replace_file
from agent.unicode import as_utf8
from leafward.errors import InputError


class Secrets(Struct, frozen=True, kw_only=True):
    admin: str
    link_key: str
    """Each child's token is derived from this and its name, so it fits no other link."""
    parent_link: str | None = None
    client: str | None = None

    def __repr__(self) -> str:
        return "Secrets(...)"

    def token_for(self, child: str) -> str:
        return hmac.new(self.link_key.encode(), _bytes(child), "sha256").hexdigest()


def new_token() -> str:
    return secrets.token_hex(32)


def matches(offered: str, expected: str) -> bool:
    return hmac.compare_digest(_bytes(offered), _bytes(expected))


def new_secrets() -> Secrets:
    """For a node that has none yet. Whoever sets the node up adds the other tokens."""
    return Secrets(admin=new_token(), link_key=new_token())


def write(path: Path, content: Secrets) -> None:
    replace_file(path, msgspec.json.encode(content), private=True)


def read(path: Path) -> Secrets:
    try:
        content = msgspec.json.decode(as_utf8(path.read_bytes()), type=Secrets)
    except OSError as error:
        raise InputError(f"cannot read the secrets in {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is not a secrets file: {error}") from error
    for name, token in msgspec.structs.asdict(content).items():
        if token is not None:
            check(token, f"`{name}` in {path}")
    return content


def check(token: str, what: str) -> str:
    """An empty token would match a request that has none."""
    if not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{what} must be printable ASCII, with no space, and not empty")
    return token


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogatepass")
