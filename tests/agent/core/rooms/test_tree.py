from agent.core.messages import Ask, Beat, Reach, Tell


def test_the_parent_hears_of_the_nearest_replica_below_and_of_its_loss(linked):
    fog = linked
    for child in fog.edge, fog.sibling:
        fog.reachability.on_reach(child, Reach({"seats": 0.0}))
    assert fog.reachability.nearest_child("seats") == "sibling"
    for child in fog.sibling, fog.edge:
        fog.reachability.parted(child)
    distances = [reach.changes["seats"] for _, reach in fog.sent(Reach)]
    assert distances == [15, 5, 15, None]


def test_a_silent_link_closes_and_takes_no_more_messages(linked):
    fog = linked
    for _ in range(4):
        fog.cloud.missed = fog.sibling.missed = 0
        fog.links.beat()
    assert (fog.parted, list(fog.links.up)) == ([fog.edge], ["cloud", "sibling"])
    fog.effects.clear()
    fog.links.open("edge")
    fog.edge.send(Beat(0, 0))
    assert fog.sent(Beat) == []


def test_a_survey_leaves_out_a_child_that_is_late(linked):
    fog, answers = linked, []
    fog.rounds.define_survey("time", lambda now, subject: now)
    fog.rounds.start("time", 2, answers.append)
    (_, ask), _ = fog.sent(Ask)
    fog.rounds.on_tell(fog.edge, Tell(ask.id, {"edge": 1}))
    assert answers == []
    fog.wait(2)
    assert answers == [{"fog": 2, "edge": 1}]
