import threading

from stampc_core.link.retargeting import Retargeting
from support.processes import wait_until
from support.scripted import ScriptedController, cart


class SlowRoutes(ScriptedController):
    def __init__(self):
        super().__init__(cart())
        self.release = threading.Event()

    def route(self, target):
        assert self.release.wait(30)
        return super().route(target)


def test_triggers_go_on_with_the_old_target_while_a_route_is_looked_for():
    controller = SlowRoutes()
    retargeting = Retargeting(controller, background=True)
    retargeting.want({"position": 1.0})
    retargeting.poll(0)
    assert retargeting.before_trigger(1) == ({"position": 1.0}, False)
    for position in (1.2, 1.5):
        retargeting.want({"position": position})
        retargeting.poll(1)
    assert retargeting.before_trigger(2) == (None, False)

    controller.release.set()
    wait_until(lambda: retargeting.before_trigger(3) == (None, True))
    retargeting.poll(3)
    wait_until(lambda: retargeting.before_trigger(4)[1])
    assert controller.followed == [{"position": 1.0}, {"position": 1.5}]


def test_a_reset_does_not_send_the_robot_back_to_the_files_target():
    controller = ScriptedController(cart())
    retargeting = Retargeting(controller)
    retargeting.want({"position": 1.0})
    retargeting.before_trigger(0)
    assert retargeting.before_trigger(1, reset=True) == (None, True)
    assert controller.followed == [{"position": 1.0}] * 2


def test_an_unreachable_target_is_refused_with_the_reason_and_the_next_is_not():
    controller = ScriptedController(cart())
    retargeting = Retargeting(controller)
    retargeting.schedule([(9, {"position": 1.0}), (4, {"position": 3.0})])
    assert [retargeting.before_trigger(step)[1] for step in (0, 5, 10)] == [False, False, True]
    assert [(event.step, event.message) for event in retargeting.events] == [
        (5, "position = 3: beyond the limit"),
        (10, "heading for position = 1"),
    ]
