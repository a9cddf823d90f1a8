"""Programs written against the Python library of release 0.1.0."""

import inspect
import threading
from pathlib import Path

import casadi
import numpy as np
import pytest

import stampc_core
import stampc_core.problem
import stampc_ros.bags
from stampc_core import (
    Budget,
    Controller,
    Decision,
    InputError,
    Problem,
    ProblemError,
    Route,
    StampcError,
    Status,
    TargetError,
    TerminalError,
    build_problem,
    load_problem,
    parse_problem,
)
from stampc_ros.bags import BagError, Recording, check_new, read_bag, write_bag

HERE = Path(__file__).parent
CART = HERE / "problems" / "cart.yaml"
START = [1.0, 1.0]

# The arguments in their order. Those after `/` have a default, and those after `*` need a keyword.
SIGNATURES = {
    Budget: "/ seconds checkpoints",
    Controller: "problem / progress",
    Controller.step: "self state / applied committed budget drift_bounds * every_value",
    Controller.set_target: "self target",
    Controller.route: "self target",
    Controller.follow: "self route",
    Controller.reset: "self",
    Decision: "step state inputs spare_inputs committed status certified message beta values "
    "parameter_bounds tube target seconds / cutoff",
    Problem: "name period states inputs parameters disturbances dynamics Q R setpoint settings / "
    "terminal constraints parameter_faces disturbance_faces drift simulation source",
    ProblemError: "cause / key file",
    Route: "target origin waypoints",
    load_problem: "path / overrides",
    parse_problem: "text / overrides file",
    Recording: "run namespace version cues warnings",
    check_new: "path",
    read_bag: "path / namespace",
    write_bag: "run path triggers",
}


@pytest.fixture(scope="module")
def built():
    return Controller(load_problem(CART))


@pytest.fixture
def controller(built):
    built.reset()
    return built


def play(problem, state, inputs):
    for force in inputs:
        state = problem.dynamics(state, force, 0.1, 0.0).full().ravel()
    return state


def test_every_public_name_is_still_exported():
    assert set(stampc_core.__all__) >= {
        *("Budget", "Controller", "Decision", "Problem", "Route", "Status"),
        *("InputError", "ProblemError", "StampcError", "TargetError", "TerminalError"),
        *("build_problem", "load_problem", "parse_problem"),
    }
    names = {"BagError", "Recording", "check_new", "read_bag", "write_bag"}
    assert set(stampc_ros.bags.__all__) >= names


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__qualname__)
def test_arguments_keep_their_names_and_places(function):
    by_place, _, by_keyword = SIGNATURES[function].partition("*")
    required, places = by_place.partition("/")[0].split(), by_place.replace("/", "").split()
    given = {name: name for name in (*places, *by_keyword.split())}
    signature = inspect.signature(function)
    assert signature.bind(*required).arguments == {name: name for name in required}
    assert signature.bind(*places).arguments == {name: name for name in places}
    assert signature.bind(**given).arguments == given


def test_the_manuals_loop_settles():
    problem = load_problem("cart")
    controller, state, step = Controller(problem), START, 0
    while step < 40:
        decision = controller.step(state)
        assert decision.certified, decision.message
        assert decision.step == step
        state, step = play(problem, state, decision.inputs), step + decision.interval
    assert abs(state).max() < 0.1


def test_a_decision_has_its_attributes():
    problem = load_problem(HERE / "problems" / "pendulum.yaml")
    decision = Controller(problem, lambda text: None).step([0.4, 0.0])
    assert isinstance(decision, Decision)
    assert (decision.status, decision.certified, decision.message) == (Status.OPTIMAL, True, "")
    assert (decision.step, decision.cutoff, decision.beta) == (0, None, pytest.approx(1.1))
    assert isinstance(decision.interval, int) and isinstance(decision.seconds, float)
    assert (decision.inputs.shape, decision.spare_inputs.shape) == ((decision.interval, 1), (1, 1))
    assert decision.committed == pytest.approx(np.zeros((1, 1)), abs=1e-9)
    assert (decision.state.tolist(), decision.target.tolist()) == ([0.4, 0], [0, 0])
    assert decision.parameter_bounds == pytest.approx(np.array([[0.27, 0.33], [0.005, 0.02]]))
    assert decision.values.shape == (4,) and np.isfinite(decision.values[decision.interval - 1])
    assert decision.tube.shape == (decision.interval + 3, 2, 2)
    assert decision.tube[0, 0] == pytest.approx([0.3992, 0.4008], abs=1e-6)


def test_a_controller_takes_what_acts_during_the_delay():
    controller = Controller(problem=load_problem("pendulum"), progress=None)
    assert controller.step([0.1, 0.0], committed=[[-0.2]]).committed.tolist() == [[-0.2]]


def test_a_controller_shows_its_problem_its_target_and_its_terminal_set(controller):
    assert isinstance(controller.problem, Problem) and controller.problem.name == "cart"
    assert [*controller.target.state, *controller.target.input] == pytest.approx([0, 0, 0])
    terminal = controller.terminal
    assert terminal.P.tolist() == [[4.5678, 3.2018], [3.2018, 4.35]]
    assert (terminal.K.tolist(), terminal.level) == ([[-0.7797, -1.1029]], 3.8)


def test_a_step_takes_the_applied_inputs(controller):
    applied = controller.step(START).inputs[:1]
    second = controller.step(state=play(controller.problem, START, applied), applied=applied)
    assert (second.step, second.certified) == (1, True)
    third = controller.step(play(controller.problem, second.state, [[0], [0]]), [[np.nan]] * 2)
    assert (third.step, third.certified) == (3, True)


def test_a_step_takes_bounds_on_the_drift(controller):
    def width(drift_bounds):
        controller.reset()
        inputs = controller.step(START, None, None, None, drift_bounds).inputs
        second = controller.step(play(controller.problem, START, inputs), drift_bounds=drift_bounds)
        return np.ptp(second.parameter_bounds)

    assert width([(0, 0)]) < width(None)


def test_a_step_solves_for_every_interval_if_asked(controller):
    values = controller.step(START, every_value=True).values
    assert values == pytest.approx([11.68, 11.48, 11.31, 11.18, 11.08], rel=0.05)


def test_a_spent_budget_gives_the_fallback(controller):
    first = controller.step(START, budget=Budget(seconds=1e6))
    assert (first.status, first.cutoff) == (Status.OPTIMAL, None)
    state = play(controller.problem, START, first.inputs)
    second = controller.step(state, None, None, Budget(checkpoints=0))
    assert (second.status, second.certified, second.cutoff) == (Status.FALLBACK, True, 0)
    assert second.message
    assert (Budget().seconds, Budget().checkpoints) == (None, None)
    assert (Budget(0.5, 7).seconds, Budget(0.5, 7).checkpoints) == (0.5, 7)


def test_a_broken_assumption_is_a_status(controller):
    decision = controller.step([3.0, 0.0])
    assert (decision.status, decision.certified, decision.interval) == (Status.STOPPED, False, 0)
    assert len(decision.inputs) == 0 and "position" in decision.message
    steering = Controller(load_problem(CART, ["controller.on_violation=steer"]))
    assert steering.step([3.0, 0.0]).status is Status.VIOLATION


@pytest.mark.parametrize("word", ["optimal", "suboptimal", "fallback", "violation", "stopped"])
def test_a_status_is_also_its_word(word):
    status = Status[word.upper()]
    assert status is Status(word)
    assert status == status.value == str(status) == word


def test_the_target_is_changed_at_once_or_in_two_halves(controller):
    controller.set_target({"position": 0.3})
    assert controller.target.state == pytest.approx([0.3, 0])
    assert controller.target.input == pytest.approx([0.33 * 0.3 * np.exp(-0.3)])
    with pytest.raises(TargetError):
        controller.set_target(target={"position": 9})
    assert controller.target.state == pytest.approx([0.3, 0])

    controller.reset()
    routes = []
    thread = threading.Thread(target=lambda: routes.append(controller.route({"position": 0.3})))
    thread.start()
    thread.join()
    (route,) = routes
    assert isinstance(route, Route) and route.target.state == pytest.approx([0.3, 0])
    assert controller.target.state == pytest.approx([0, 0])
    controller.follow(route)
    assert controller.step([0.3, 0.0]).target == pytest.approx([0.3, 0])


@pytest.mark.parametrize("name", ["bump", "cart", "hoist", "lane", "pendulum", "quadrotor"])
def test_a_shipped_problem_keeps_its_name_and_its_vectors(name):
    now, then = load_problem(name), load_problem(HERE / "problems" / f"{name}.yaml")
    assert [it.name for it in now.states] == [it.name for it in then.states]
    assert [it.name for it in now.inputs] == [it.name for it in then.inputs]


def test_a_problem_is_read_with_changes():
    changes = ["controller.trigger_slack=0", "cost.Q.0=2", "terminal=null"]
    for problem in (
        load_problem(CART, changes),
        load_problem(path=str(CART), overrides=changes),
        parse_problem(CART.read_text(), changes, "mine.yaml"),
        parse_problem(text=load_problem(CART, changes).source),
    ):
        assert (problem.settings.trigger_slack, problem.Q[0, 0], problem.terminal) == (0, 2, None)


@pytest.mark.parametrize("symbol", [casadi.SX.sym, casadi.MX.sym], ids=["SX", "MX"])
@pytest.mark.parametrize("package", [stampc_core, stampc_core.problem], ids=lambda it: it.__name__)
def test_a_problem_is_built_from_expressions(package, symbol):
    level, valve, leak = (symbol(name) for name in ("level", "valve", "leak"))
    problem = package.build_problem(
        period=0.5,
        states={"level": {"min": 0.1, "max": 2, "target": 1}},
        inputs={"valve": {"min": 0, "max": 1}},
        parameters={"leak": {"min": 0.3, "max": 0.4, "rate": 0}},
        derivative={"level": valve - leak * casadi.sqrt(level)},
        cost={"Q": [1], "R": [0.1]},
        controller={"horizon": 6},
    )
    assert isinstance(problem, Problem) and (problem.name, problem.source) == ("problem", None)
    assert problem.setpoint.input == pytest.approx([0.35])


def test_a_problem_is_built_from_a_vector_and_arrays():
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u")
    problem = build_problem(
        period=1,
        states={"x_0": {}, "x_1": {}},
        inputs={"u": {}},
        next={"x_0": x[0] + x[1], "x_1": x[1] + u},
        cost={"Q": np.eye(2), "R": np.eye(1)},
        controller={"horizon": 3},
    )
    assert problem.dynamics([1, 2], 4, [], []).full().ravel().tolist() == [3, 6]


def test_errors_are_caught_by_their_bases():
    assert all(issubclass(it, InputError) for it in (ProblemError, TargetError, BagError))
    assert issubclass(InputError, StampcError) and issubclass(InputError, ValueError)
    assert issubclass(TerminalError, StampcError) and issubclass(StampcError, Exception)


def test_a_malformed_argument_leaves_the_controller_unchanged(controller):
    with pytest.raises(InputError):
        controller.step([1.0])
    assert controller.step(START).step == 0


def test_a_wrong_problem_names_its_file_its_key_and_the_cause():
    with pytest.raises(ProblemError) as caught:
        parse_problem(CART.read_text(), overrides=["controller.horizon=-1"], file="mine.yaml")
    error = caught.value
    assert (error.file, error.key) == ("mine.yaml", "controller.horizon")
    assert error.cause and error.cause in str(error)


def test_a_refuted_terminal_set_is_an_error():
    with pytest.raises(TerminalError):
        Controller(load_problem(CART, ["terminal.level=400"]))


def test_a_bag_is_read_by_its_folder_or_its_file():
    bag = HERE / "bags" / "robot"
    for recording in (
        read_bag(bag),
        read_bag(str(bag), "left"),
        read_bag(path=bag / "robot_0.mcap", namespace="/left"),
    ):
        run = recording.run
        assert isinstance(recording, Recording) and isinstance(run.triggers[0], Decision)
        assert (recording.namespace, recording.warnings, run.mean_interval) == ("/left", (), 5)
        assert (run.states.shape, run.inputs.shape) == ((21, 2), (20, 1))
        assert run.states[0] == pytest.approx([0.3, 0.2]) and np.isnan(run.states[1]).all()
    with pytest.raises(BagError):
        read_bag(bag, namespace="right")
    with pytest.raises(BagError):
        read_bag(CART)


def test_a_run_is_written_to_a_new_bag(tmp_path):
    run, bag = read_bag(HERE / "bags" / "format_1").run, tmp_path / "bag"
    check_new(bag)
    write_bag(run, bag, triggers=())
    again = read_bag(bag).run
    assert again.states.tolist() == run.states.tolist()
    assert again.inputs.tolist() == run.inputs.tolist()
    with pytest.raises(BagError):
        check_new(path=str(bag))
    with pytest.raises(BagError):
        write_bag(run=run, path=bag, triggers=[])
