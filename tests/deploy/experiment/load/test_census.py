import aiohttp

from deploy.experiment.load.census import Census, Moved, NodeState, Replica, Surveyor, Work
from deploy.experiment.load.target import Target


def state(copied, booted_at=1.0, **replicas):
    held = {name: Replica(leader) for name, leader in replicas.items()}
    moved, load = Moved(copied=copied), Work(busy_s=copied)
    return NodeState(booted_at=booted_at, moved_mb=moved, replicas=held, load=load)


def test_data_moved_and_usage_count_from_the_start_through_absences_and_restarts():
    census = Census()
    census.add(0, {"cloud": state(100), "fog": state(10)})
    census.add(1, {"cloud": state(101), "fog": state(12)})
    census.add(2, {"cloud": state(102)})
    census.add(3, {"cloud": state(102), "fog": state(13)})
    # The restarted fog has already passed its old figure, so only its boot time gives it away.
    census.add(4, {"cloud": state(102), "fog": state(20, booted_at=3.5)})
    assert [sample.copied_mb for sample in census.samples] == [0, 3, 4, 5, 25]
    assert [s.usage["fog"].busy_s for s in census.samples if "fog" in s.usage] == [0, 2, 3, 23]


def test_of_two_leaders_the_one_on_the_roots_side_counts():
    census = Census()
    census.add(0, {"cloud": state(0, seats=True), "cut-off": state(0, seats=True, views=False)})
    replicas, leaders = census.placement()
    assert replicas == {"seats": ["cloud", "cut-off"], "views": ["cut-off"]}
    assert leaders == {"seats": "cloud"}
    assert census.samples[0].replicas == 3


async def test_a_gentle_survey_finds_every_node_that_runs(trees):
    tree = trees("examples/travel")
    async with aiohttp.ClientSession() as session:
        surveyor = Surveyor(Target.open(tree.state_dir), session)
        found = await surveyor.survey_gently()
        assert found.keys() == tree.admin.urls.keys()
        assert found["cloud"].replicas["seats"].leader
        for node in "cloud", "fog-1":
            tree.fault("kill", node)
        assert found.keys() - (await surveyor.survey_gently()).keys() == {"cloud", "fog-1"}
