"""Stories on real cores in the simulator."""

from contextlib import ExitStack
from pathlib import Path

import pytest
from msgspec.structs import replace

from agent.core import events
from deploy.experiment.sim.cluster import Cluster
from leafward.application import bundle
from leafward.model import Collection, Fault, Function, Node, Scenario
from leafward.settings import Limits, Tuning
from leafward.values import pack, unpack

NODES = (
    Node("cloud"),
    Node("fog", "cloud", 30, 1000, 10),
    Node("edge", "fog", 15, 88, 3),
    Node("sibling", "fog", 15, 88, 3),
    Node("far-fog", "cloud", 30, 1000, 10),
    Node("far-edge", "far-fog", 15, 88, 3),
)
COLLECTIONS = (
    Collection("seats", "strong", 1, initial={"left": pack(100)}),
    Collection("vault", "strong", 1, ack="cloud"),
    Collection("searches", "eventual", 1),
    Collection("big", "eventual", 2.5),
)
FUNCTIONS = (
    *(Function(f"edit-{c.name}", "story.py:act", writes=(c.name,)) for c in COLLECTIONS[:3]),
    *(Function(f"read-{c.name}", "story.py:act", reads=(c.name,)) for c in COLLECTIONS[:3]),
    Function("book", "story.py:act", writes=("seats", "searches"), exec_ms=2, timeout_s=5),
    Function("slow-book", "story.py:act", writes=("seats",), exec_ms=500, timeout_s=2),
    Function("slow-read", "story.py:act", reads=("seats",), exec_ms=500),
    Function("both", reads=("searches", "big")),
    Function("read-big", reads=("big",)),
    Function("pure"),
)


class Story:
    """By default nothing moves unless the story moves it."""

    def __init__(self, cluster, scenario):
        self.cluster, self.scenario = cluster, scenario

    def site(self, node):
        return self.cluster.cores()[node].policy.site

    def start(self, function, *steps, at, **options):
        """A call whose reply will be put in the list that is returned."""
        replies = []
        self.cluster.invoke(at, function, list(steps), replies.append, **options)
        return replies

    def finish(self, replies):
        assert self.cluster.run_for(120, lambda: replies)
        return replies[0]

    def attempt(self, function, *steps, at, **options):
        return self.finish(self.start(function, *steps, at=at, **options))

    def call(self, function, *steps, at, **options):
        reply = self.attempt(function, *steps, at=at, **options)
        assert reply.problem is None
        return reply

    def refusal(self, function, *steps, at, **options):
        problem = self.attempt(function, *steps, at=at, **options).problem
        return problem.status, problem.kind, problem.outcome

    def command(self, request, at="cloud"):
        answers = []
        self.cluster.command(at, request, answers.append)
        return self.finish(answers)

    def deploy(self, drop_data=False, policy=None, **changes):
        policy = policy or self.cluster.application.policy
        application = bundle(replace(self.scenario, **changes), policy)
        return self.command(events.Deploy(application, drop_data))

    def wait(self, seconds=1.0):
        self.cluster.run_for(seconds)

    def fault(self, action, *nodes):
        for node in nodes:
            self.cluster.inject(Fault(0, action, node))

    def snapshot(self, node):
        return self.cluster.hosts[node].image()

    def boot_from(self, node, snapshot):
        self.cluster.hosts[node].mount(snapshot)
        self.cluster.hosts[node].start()

    def problem(self, node):
        return self.cluster.state(node)["problem"]

    def set_aside(self, collection):
        return self.cluster.cores()["cloud"].inspection.set_aside(collection)

    def leaders(self, collection):
        """The nodes that would take a write now."""
        cores = self.cluster.cores().items()
        return [node for node, core in cores if core.leadership.leading(collection)]

    def poke(self, node):
        """Carry out what the story has done through a node's `Site`."""
        self.cluster.hosts[node].handle(events.Tick())

    def replicate(self, collection, *nodes, wait=1.0):
        for node in nodes:
            assert self.site(node).acquire(collection, "the story says so")
            self.poke(node)
        self.wait(wait)

    def lead(self, collection, node, wait=1.0):
        self.site(node).claim(collection, "the story says so")
        self.poke(node)
        self.wait(wait)

    def read(self, collection, at):
        packed = self.cluster.cores()[at].inspection.contents(collection)
        return {key: unpack(value) for key, value in packed.items()}

    def replicas(self, collection):
        return set(self.cluster.placement()[0][collection])

    def leader(self, collection):
        return self.cluster.placement()[1].get(collection)

    def agreed(self, collection):
        """What every replica holds."""
        values = [self.read(collection, at) for at in self.replicas(collection)]
        assert all(each == values[0] for each in values)
        return values[0]


@pytest.fixture
def make_tree():
    with ExitStack() as stack:

        def make(
            policy="story:Still", nodes=NODES, skews=(), limits=(), extra=((), ()), seed=0, **tuning
        ):
            scenario = Scenario(
                nodes=nodes,
                collections=(*COLLECTIONS, *extra[0]),
                functions=(*FUNCTIONS, *extra[1]),
                tuning=Tuning(**tuning),
                limits=Limits(**dict(limits)),
                folder=str(Path(__file__).parent / "story_app"),
            )
            cluster = stack.enter_context(Cluster(nodes, bundle(scenario, policy), seed=seed))
            for node, skew_s in dict(skews).items():
                cluster.hosts[node].skew_s = skew_s
            cluster.start()
            return Story(cluster, scenario)

        yield make


@pytest.fixture
def tree(make_tree):
    return make_tree()
