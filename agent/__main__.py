"""`python -m agent CONFIG.json` runs one agent."""

import sys
from pathlib import Path

from agent import config
from agent.main import serve
from leafward.errors import InputError, LeafwardError


def main() -> None:
    try:
        if len(sys.argv) != 2:
            raise InputError("usage: python -m agent CONFIG.json")
        serve(config.read(Path(sys.argv[1])))
    except LeafwardError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


if __name__ == "__main__":
    main()
