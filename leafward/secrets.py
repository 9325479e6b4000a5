"""An application's secrets: as they travel, as a handler sees them, and as a log must not."""

import json
import os
import re
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, AnyStr, TextIO, cast
from urllib.parse import quote, quote_plus

from msgspec import Struct, field

from leafward.errors import AccessError, InputError

HIDDEN = "***"
SHORTEST_MASKED = 4
"""A shorter value would be found all over a log, and the gaps would give it away."""
_SHORTEST_MASKED_LINE = 12


class Vault(Struct, frozen=True):
    """The part of an application that stays out of its backups."""

    values: dict[str, str] = field(default_factory=dict)
    salt: bytes = b""
    """Random, and as secret as the values, so that no digest of them can be used to try guesses."""

    def __repr__(self) -> str:
        return f"Vault({', '.join(self.values)})"


def from_environment(names: Iterable[str]) -> dict[str, str]:
    """Raises InputError. An empty variable is how scripts pass on one that they lack."""
    values = {name: os.environ.get(name, "") for name in names}
    if missing := [name for name, value in values.items() if not value]:
        raise InputError(
            f"the scenario's secrets come from the environment, which has no value for "
            f"{', '.join(missing)}. Set each, as with `export {missing[0]}=...`."
        )
    for name, value in values.items():
        if re.search("[\ud800-\udfff]", value):
            raise InputError(f"the secret {name} is not UTF-8 text. Encode it, as with base64.")
    return values


class NoSecretError(AccessError, KeyError):
    """A KeyError too, so that `get` and `in` work as on any mapping."""

    __str__ = Exception.__str__


class Secrets(Mapping[str, str]):
    """`ctx.secrets`. It cannot be changed, and printing it shows only the names."""

    __slots__ = ("_mend", "_values")

    def __init__(
        self, values: Mapping[str, str], mend: str = "list it under the scenario's `secrets`"
    ) -> None:
        self._values = values
        self._mend = mend

    def __getitem__(self, name: str) -> str:
        if name not in self._values:
            raise NoSecretError(f"there is no secret {name!r}: {self._mend}")
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Secrets({', '.join(self._values)})"


NO_SECRETS = Secrets({})


class Mask:
    """Takes secrets out of text, also where it has them quoted or escaped."""

    def __init__(self, secrets: Mapping[str, str] = NO_SECRETS) -> None:
        self._forms: list[str] = []
        self.add(secrets)

    def add(self, secrets: Mapping[str, str]) -> None:
        """Earlier values stay hidden: a call that has one may still be running."""
        forms = {form for value in secrets.values() for form in _forms(value)}
        # The longest go first, since one secret may be part of another.
        self._forms = sorted(forms.union(self._forms), key=len, reverse=True)

    def __call__(self, text: AnyStr) -> AnyStr:
        for form in self._forms:
            if isinstance(text, str):
                text = text.replace(form, HIDDEN)
            else:
                text = text.replace(form.encode(), HIDDEN.encode())
        return text

    def over(self, stream: TextIO) -> TextIO:
        """A stand-in for a stream such as `sys.stdout`, which masks each write."""
        return cast(TextIO, _Masked(stream, self))


class _Masked:
    def __init__(self, stream: Any, mask: Mask) -> None:
        self._stream = stream
        self._mask = mask

    def write(self, content: Any) -> int:
        whole = bytes(content) if isinstance(content, bytearray | memoryview) else content
        self._stream.write(self._mask(whole))
        return len(whole)

    def writelines(self, lines: Iterable[Any]) -> None:
        for line in lines:
            self.write(line)

    @property
    def buffer(self) -> "_Masked":
        return _Masked(self._stream.buffer, self._mask)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@lru_cache(maxsize=256)
def _forms(value: str) -> set[str]:
    """As it is, in a `repr`, in a URL and in base64, and each of those in a line of JSON."""
    if len(core := value.strip()) < SHORTEST_MASKED:
        return set()
    # Whatever indents a private key, or prints a part of it, leaves its lines whole.
    lines = [line.strip() for line in core.splitlines()]
    forms = {b64encode(value.encode()).decode().rstrip("=")}
    for text in {core, *(line for line in lines if len(line) >= _SHORTEST_MASKED_LINE)}:
        forms |= {text, quote(text), quote(text, safe=""), quote_plus(text), json.dumps(text)[1:-1]}
        # How `repr` writes an apostrophe depends on the quotes in the rest of the string.
        for rest in "", '"':
            end = -1 - len(rest)
            forms |= {repr(text + rest)[1:end], repr((text + rest).encode())[2:end]}
    return forms | {json.dumps(form)[1:-1] for form in forms}
