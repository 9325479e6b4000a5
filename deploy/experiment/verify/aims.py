"""The moments at which a protocol is weakest, each as a test of an effect."""

from collections.abc import Callable
from random import Random

from agent.core import messages
from agent.core.data.shelf import SHELF
from agent.core.effects import Effect, Read, Reply, Send, Store
from deploy.experiment.sim.cluster import Cluster

Aim = Callable[[Effect], bool]


def _sends(*kinds: type) -> Aim:
    return lambda effect: isinstance(effect, Send) and isinstance(effect.message, kinds)


def _stores(space: str) -> Aim:
    return lambda effect: isinstance(effect, Store) and space in effect.records


def _changes_the_shelf(effect: Effect) -> bool:
    spaces = (*effect.records, *effect.dropped) if isinstance(effect, Store) else ()
    return any(space.startswith(SHELF) for space in spaces)


def _sends_cargo(effect: Effect) -> bool:
    token = effect.message if isinstance(effect, Send) else None
    return isinstance(token, messages.TakeLead) and token.cargo is not None


def _follows(cluster: Cluster, count: str) -> Aim:
    """Putting a partition away is no effect, so this is the first after the root has counted it."""
    root = cluster.hosts[cluster.tree.root].core
    counts = root.shelf.counts if root else {count: 0}
    before = counts[count]
    return lambda _: counts[count] > before


_ANYWHERE: dict[str, Aim] = {
    "any effect": lambda effect: True,
    "a reply": lambda effect: isinstance(effect, Reply) or _sends(messages.Result)(effect),
    "a commit": _stores("steps"),
    "a change to the sent calls": _stores("sends"),
    "a hand-over": _sends(messages.TakeLead),
    "a change of lead": _stores("leads"),
    "a copy or an eviction": _stores("replicas"),
    "a transfer": _sends(messages.Chunk, messages.Pull),
    "an update": _sends(messages.Updates, messages.Settled),
    "a plan or a decision": _sends(messages.Note, messages.Decision),
}


def draw(random: Random, cluster: Cluster, has_partitions: bool) -> Aim:
    aims = _ANYWHERE
    if has_partitions:
        aims = aims | {
            "a read-in": lambda effect: isinstance(effect, Read),
            "a partition's way to the root's disk": _changes_the_shelf,
            "a put-away": _follows(cluster, "put_away"),
            "a freeing": _follows(cluster, "freed"),
            "a token with its partition": _sends_cargo,
        }
    return aims[random.choice(list(aims))]
