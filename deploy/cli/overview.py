"""What `leafward --help` lists: the commands under headings, in the order of a user's needs."""

from inspect import cleandoc
from typing import Any

from typer.core import TyperGroup

HEADINGS = {
    "Get started": ("init", "up", "run"),
    "Use a running tree": (
        *("invoke", "get", "deploy", "status", "explain", "undelivered", "logs", "down"),
    ),
    "Run on real hosts": ("export", "agent", "controller", "token", "drain", "forget"),
    "Back up and recover": ("backup", "recover", "dump", "restore", "failover", "set-aside"),
    "Write scenarios": ("generate", "import", "schema"),
    "Experiment": ("load", "fault", "compare", "plan", "reproduce", "verify"),
}


class Overview(TyperGroup):
    # Typer's context and formatter are Click's in some of its releases, and private in others.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, names in HEADINGS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), self._summary(name)) for name in names])

    def _summary(self, name: str) -> str:
        """Its `short_help`, or else the first paragraph of its help. It is never clipped."""
        command = self.commands[name]
        return command.short_help or cleandoc(command.help or "").partition("\n\n")[0]
