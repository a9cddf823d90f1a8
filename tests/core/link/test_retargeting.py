import numpy as np
import pytest

from stampc_core import Controller
from stampc_core.link.retargeting import Retargeting, by_name
from stampc_core.simulation.plant import SimulatedPlant
from support.scripted import ScriptedController, cart


def test_a_target_that_comes_while_another_awaits_its_trigger_is_taken_up_next():
    retargeting = Retargeting(ScriptedController(cart()))
    for position in (1.0, 1.2, 1.5):
        retargeting.want({"position": position})
        assert retargeting.poll(0)
    taken_up = [retargeting.before_trigger(step)[0] for step in range(3)]
    assert taken_up == [{"position": 1.0}, {"position": 1.5}, None]


def test_the_event_says_that_a_target_was_moved():
    controller = ScriptedController(cart())
    controller.note = "moved by 0.001"
    retargeting = Retargeting(controller)
    retargeting.want({"position": 1.0})
    retargeting.before_trigger(0)
    assert retargeting.events[0].message == "heading for position = 1; moved by 0.001"


def test_no_error_about_a_target_ends_a_live_controller():
    live, offline = (Retargeting(ScriptedController(cart()), live=it) for it in (True, False))
    for retargeting in (live, offline):
        retargeting.want({"unheard of": 1.0})
    assert not live.poll(0) and live.events[0].kind == "refused target"
    with pytest.raises(KeyError):
        offline.poll(0)


def test_a_target_by_name_leaves_out_free_states():
    problem = cart("states.velocity.target=free")
    assert by_name(problem, np.array([0.5, 0.0])) == {"position": 0.5}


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


def test_a_repeated_target_asks_for_no_trigger_and_does_not_hold_up_a_new_one():
    retargeting = Retargeting(ScriptedController(cart()))

    def asks_for_a_trigger(position):
        retargeting.want({"position": position})
        return retargeting.poll(0)

    assert [asks_for_a_trigger(position) for position in (0.0, 1.0)] == [False, True]
    assert retargeting.before_trigger(0) == ({"position": 1.0}, True)
    assert [asks_for_a_trigger(position) for position in (1.0, 1.0, 0.0)] == [False, False, True]


def test_a_route_is_followed_only_once_it_is_permitted():
    controller, permitted = ScriptedController(cart()), []
    retargeting = Retargeting(controller)
    retargeting.permit = lambda route: route.wanted in permitted
    retargeting.want({"position": 1.0})
    assert not retargeting.before_trigger(0)[1] and not controller.followed
    permitted.append({"position": 1.0})
    assert retargeting.before_trigger(1) == ({"position": 1.0}, True)


@pytest.mark.parametrize(("position", "target"), [(1.5, 1.4), (0.9, 1.4), (1.5, -1.0)])
def test_a_resumed_run_heads_for_its_target_from_where_the_plant_is(position, target):
    problem = cart("terminal=null", "controller.horizon=3", "controller.max_interval=2")
    controller = Controller(problem)
    retargeting = Retargeting(controller)
    retargeting.resume({"position": target})
    assert retargeting.before_trigger(0) == (None, True)
    plant = SimulatedPlant(cart(f"simulation.initial_state={{position: {position}, velocity: 0}}"))
    positions = []
    while len(positions) < 50:
        decision = controller.step(plant.state)
        assert decision.certified
        for row in decision.inputs:
            plant.advance(row)
            positions.append(plant.state[0])
    assert (
        min(position, target) - 0.2 < min(positions) < max(positions) < max(position, target) + 0.2
    )
    assert positions[-1] == pytest.approx(target, abs=0.2)
