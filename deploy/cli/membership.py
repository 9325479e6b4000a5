"""Commands that let a node join a running tree, and take one out of it."""

from typing import Annotated

import typer
from typer import Argument, Option

from deploy.cli.options import DEFAULT_STATE, State, Url, say
from leafward.errors import InputError

commands = typer.Typer()


@commands.command()
def token(
    name: Annotated[str | None, Argument(help="The name of a node that is to join.")] = None,
    parent: Annotated[str | None, Option(help="The node that it will join under.")] = None,
    admin: Annotated[bool, Option("--admin", help="Print the admin token.")] = False,
    client: Annotated[bool, Option("--client", help="Print the client token.")] = False,
    state: State = DEFAULT_STATE,
    url: Url = None,
) -> None:
    """Print a token: a joining node's, the admin's or the clients'.

    A node's token fits only its name and its parent. With --url, the parent is that agent.
    """
    from deploy.operate.operations.change import link_token
    from deploy.operate.operations.running import find

    if (name is not None) + admin + client != 1 or (name is not None) != bool(parent or url):
        raise InputError("give NAME with --parent, or else --admin or --client")
    tree = find(state, url)
    if name is None:
        if client and tree.admin.secrets.client is None:
            raise InputError("this tree asks clients for no token: see `up --require-client-token`")
        print(tree.admin.secrets.admin if admin else tree.admin.secrets.client)
        return
    parent = parent or tree.admin.root
    print(link_token(tree, name, parent))
    say(f"{name} can now join {parent} at {tree.admin.urls[parent]} with `leafward agent`")


@commands.command(short_help="Hand off a node's leads and writes, and take it off the tree.")
def drain(
    node: Annotated[str, Argument(help="A node with none below it.")],
    state: State = DEFAULT_STATE,
    url: Url = None,
) -> None:
    """Hand off a node's leads and unsent writes, and take it out of the tree.

    For a node that joined with `leafward agent`, give its own --url.
    """
    from deploy.operate.operations import change

    emptied = change.drain(state, node, url)
    print(f"{node} has left the tree" + ("" if emptied else ": its disk is no longer needed"))


@commands.command()
def forget(
    node: Annotated[str, Argument(help="A node that is gone for good.")],
    state: State = DEFAULT_STATE,
    url: Url = None,
) -> None:
    """Stop waiting for a node that can no longer be drained."""
    from deploy.operate.operations import change

    print(f"{change.forget(state, node, url)} no longer waits for {node}")
