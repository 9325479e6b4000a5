"""`leafward agent`: one node, on a real host."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from deploy.cli.options import load_to_run
from deploy.operate.defaults import DEFAULT_POLICY
from leafward.errors import InputError

if TYPE_CHECKING:
    from agent.config import AgentConfig

commands = typer.Typer()


def _flag(name: str, help: str, metavar: str | None = None) -> Any:
    """Each flag has a variable of the same name."""
    variable = "LEAFWARD_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=help)


@commands.command(short_help="Run one node: join a tree, or be its root.")
def agent(
    name: Annotated[
        str | None, _flag("name", "This node's name. A root has its scenario's.")
    ] = None,
    parent_url: Annotated[str | None, _flag("parent-url", "Join under this agent.", "URL")] = None,
    token: Annotated[str | None, _flag("token", "From `leafward token NAME`.")] = None,
    scenario: Annotated[
        Path | None, _flag("scenario", "Be the root, with this scenario's application.", "FILE")
    ] = None,
    policy: Annotated[str, _flag("policy", "At the root: the tree's policy.")] = DEFAULT_POLICY,
    data_dir: Annotated[
        Path, _flag("data-dir", "For this node's store and secrets.", "DIR")
    ] = Path(".leafward-agent"),
    host: Annotated[
        str, _flag("host", "Where to listen. Beyond loopback it takes a client token.")
    ] = "127.0.0.1",
    port: Annotated[int, _flag("port", "For clients and children. 0 is any free one.")] = 8700,
    latency_ms: Annotated[
        float | None, _flag("latency-ms", "One way, to the parent. Left out, it is measured.")
    ] = None,
    bandwidth_mbps: Annotated[
        float | None, _flag("bandwidth-mbps", "To the parent. Measured along with the latency.")
    ] = None,
    storage_mb: Annotated[
        float | None, _flag("storage-mb", "Room for replicas. Left out, it is unlimited.")
    ] = None,
    speed: Annotated[float | None, _flag("speed", "Relative to the other nodes'.")] = None,
    cores: Annotated[
        int | None, _flag("cores", "How many calls compute at once. A root has no bound.")
    ] = None,
    admin_token: Annotated[
        str | None, _flag("admin-token", "For /admin. Left out, one is made and kept.")
    ] = None,
    client_token: Annotated[str | None, _flag("client-token", "Calls must carry this.")] = None,
    allow_anonymous: Annotated[
        bool, _flag("allow-anonymous", "Listen beyond loopback with no client token.")
    ] = False,
    allow_origin: Annotated[
        list[str] | None,
        _flag("allow-origin", "Let web pages from here call functions. Repeatable.", "ORIGIN"),
    ] = None,
    tls_cert: Annotated[str | None, _flag("tls-cert", "Serve over TLS.", "FILE")] = None,
    tls_key: Annotated[str | None, _flag("tls-key", "The certificate's key.", "FILE")] = None,
    tls_ca: Annotated[
        str | None, _flag("tls-ca", "The authority of the parent's certificate.", "FILE")
    ] = None,
    json_logs: Annotated[bool, _flag("json-logs", "Log a JSON object a line.")] = False,
) -> None:
    """Run one node: join a tree under --parent-url, or be a root with --scenario.

    Give tokens by their variables, since other users of a machine can read a command line.
    """
    from deploy.operate.backends import host as this_host

    if (parent_url is None) == (scenario is None):
        raise InputError("give --parent-url to join a tree, or else --scenario to be a root")
    application = None
    if scenario is not None:
        root, application = this_host.root_of(load_to_run(scenario), policy)
        name, speed = name or root.name, root.speed if speed is None else speed
    elif not name:
        raise InputError("a node that joins needs its --name")
    config = _checked(
        name=name,
        data_dir=str(data_dir),
        secrets_file=str(data_dir / "secrets.json"),
        application_file=str(data_dir / "application.msgpack") if application else None,
        host=host,
        port=port,
        parent_url=parent_url,
        latency_ms=latency_ms,
        bandwidth_mbps=bandwidth_mbps,
        storage_mb=storage_mb,
        speed=1.0 if speed is None else speed,
        cores=cores,
        allow_anonymous=allow_anonymous,
        allowed_origins=allow_origin or (),
        tls={"certificate_file": tls_cert, "key_file": tls_key, "authority_file": tls_ca},
        log_format="json" if json_logs else "text",
    )
    this_host.install(config, application, link=token, admin=admin_token, client=client_token)
    this_host.become_agent(config)


def _checked(**settings: Any) -> "AgentConfig":
    import msgspec

    from agent.config import AgentConfig

    try:
        return msgspec.convert(settings, AgentConfig)
    except ValueError as error:
        expected, _, field = str(error).partition(" - at `$.")
        flag = field.rstrip("`").replace("_", "-") or "name"
        raise InputError(f"--{flag}: {expected.replace('`', '').lower()}") from error
