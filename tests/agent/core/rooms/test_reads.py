from agent.core.disk import MOST_READ, Disk


def test_a_hurried_space_overtakes_a_backlog_and_each_is_read_once():
    disk, spaces, reads = Disk(), [str(n) for n in range(3 * MOST_READ)], []
    for space in spaces:
        disk.read(space, lambda _: None)
    disk.hurry(spaces[-1])
    while disk.unread:
        reads += disk.next_read().spaces
        disk.loaded({})
    assert reads == [spaces[-1], *spaces[:-1]]
