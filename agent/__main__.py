"""`python -m agent CONFIG.json` runs one agent."""

import sys
from pathlib import Path

from agent import config
from agent.main import serve
from leafward.errors import InputError, LeafwardError


def main(arguments: list[str]) -> None:
    try:
        if len(arguments) != 1:
            raise InputError("usage: python -m agent CONFIG.json")
        serve(config.read(Path(arguments[0])))
    except LeafwardError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main(sys.argv[1:])
