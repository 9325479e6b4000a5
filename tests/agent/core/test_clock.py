from agent.core.clock import Clock, Timer


def ring_until(clock, until):
    while clock.alarm <= until:
        clock.now = clock.alarm
        clock.ring()


def test_setting_a_timer_replaces_the_time_that_it_had():
    clock, rung = Clock(0), []
    timer = Timer(clock, lambda: rung.append(clock.now))
    timer.set(1)
    timer.set(3)
    ring_until(clock, 10)
    assert rung == [3]


def test_within_only_brings_a_timer_forward():
    clock, rung = Clock(0), []
    timer = Timer(clock, lambda: rung.append(clock.now))
    for delay_s in 5, 2, 2, 4:
        timer.within(delay_s)
    ring_until(clock, 10)
    assert rung == [2]


def test_an_action_can_ask_for_its_next_turn():
    clock, rung = Clock(0), []

    def step():
        rung.append((clock.now, timer.is_set))
        timer.within(1)

    timer = Timer(clock, step)
    timer.within(1)
    ring_until(clock, 2)
    assert rung == [(1, False), (2, False)]
    assert timer.is_set
