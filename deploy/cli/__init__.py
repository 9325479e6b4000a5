"""The `leafward` command.

Each module here has a `commands` group. They import what they work with inside the command that
needs it, so that `--help` is quick.
"""

import gc
import pkgutil
import sys
from importlib import import_module

import typer

from leafward.errors import InputError, LeafwardError


def build() -> typer.Typer:
    app = typer.Typer(
        help="Stateful functions on a tree of cloud, fog and edge nodes.",
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(__path__):
        if group := getattr(import_module(f"{__name__}.{module.name}"), "commands", None):
            app.add_typer(group)
    return app


def main() -> None:
    try:
        app = build()
        gc.freeze()  # What the imports made is never garbage: not looking saves time at exit too.
        app(prog_name="leafward")
    except (LeafwardError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
