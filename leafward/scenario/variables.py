"""The scenario's `secrets`: names of environment variables."""

import re
from typing import Any

from leafward.scenario.kinds import Schema
from leafward.scenario.mistakes import Mistake

_NAME = "[A-Za-z_][A-Za-z0-9_]*"


class Variables:
    """A mistake does not show what was given, since that may be a secret's value."""

    def read(self, value: Any) -> tuple[str, ...]:
        names = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(name, str) and re.fullmatch(_NAME, name) for name in names):
            raise Mistake(
                "expected names of environment variables, as in [API_KEY, DB_PASSWORD]. "
                "Keep their values out of this file."
            )
        return tuple(dict.fromkeys(map(str, names)))

    def schema(self) -> Schema:
        name = {"type": "string", "pattern": f"^{_NAME}$"}
        return {"anyOf": [{"type": "array", "items": name}, name]}
