"""`leafward export`."""

import inspect
import shlex
import sys
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from deploy.cli.options import with_tree_options
from deploy.cli.run import scenario_at

if TYPE_CHECKING:
    from deploy.operate.record import Options

commands = typer.Typer()


class Target(StrEnum):
    compose = "compose"
    swarm = "swarm"
    kubernetes = "kubernetes"


class Placement(StrEnum):
    node = "node"
    tier = "tier"
    none = "none"


def _unshaped_by_default(command: Callable[..., None]) -> Callable[..., None]:
    """Between real hosts the links are already as slow as they are."""
    signature = inspect.signature(command)
    flags = dict(signature.parameters)
    flags["shaping"] = flags["shaping"].replace(default=False)
    command.__signature__ = signature.replace(parameters=[*flags.values()])  # type: ignore[attr-defined]
    return command


@commands.command()
@_unshaped_by_default
@with_tree_options
def export(
    options: "Options",
    target: Target,
    scenario: Annotated[Path | None, Argument(help="[default: the built-in tree]")] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Where to write. [default: leafward-TARGET]")
    ] = None,
    image: Annotated[
        str | None, Option(metavar="NAME", help="The image's name, as the hosts will pull it.")
    ] = None,
    build: Annotated[bool, Option("--build", help="Also build the image, here.")] = False,
    placement: Annotated[
        Placement, Option(help="Run each agent on a host labelled with its node or its tier.")
    ] = Placement.node,
) -> None:
    """Write a deployment for Compose, Swarm or Kubernetes."""
    from deploy.operate.export.folder import Export

    out = out or Path(f"leafward-{target}")
    exported = Export(target.value, scenario_at(scenario), options, out)
    name = exported.write(image, placement.value)
    if build:
        from deploy.operate.containers.image import ensure

        ensure(exported.context, also_as=name)
    print(f"Wrote {out}. Its tokens are in {out / 'state'}. Next:", file=sys.stderr)
    for step in _next_steps(target, out, name, placement, built=build):
        print(step)


def _next_steps(
    target: Target, out: Path, image: str, placement: Placement, *, built: bool
) -> list[str]:
    def inside(name: str) -> str:
        return shlex.quote(str(out / name))

    if target is Target.compose:
        return [f"docker compose -f {inside('docker-compose.yml')} up -d --wait"]
    steps = [] if built else [f"docker build -t {shlex.quote(image)} {inside('image')}"]
    if "/" in image:
        steps.append(f"docker push {shlex.quote(image)}")
    else:
        steps.append("# Every host needs the image: --image names one that they can pull.")
    label = f"leafward.{placement}.{placement.upper()}=true"
    if target is Target.swarm:
        labelling = f"docker node update --label-add {label} HOST"
        start = f"docker stack deploy -c {inside('stack.yml')} leafward"
    else:
        labelling = f"kubectl label node HOST {label}"
        start = f"kubectl apply -f {inside('secrets.yaml')} -f {inside('leafward.yaml')}"
    if placement is not Placement.none:
        steps.append(f"# For each {placement}: {labelling}")
    return [*steps, start]
