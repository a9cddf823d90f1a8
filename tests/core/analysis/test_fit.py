"""Fits to logs of plants that are written in NumPy, judged by what those were given."""

from dataclasses import replace

import numpy as np
import pytest

from stampc_core import InputError, load_problem, parse_problem
from stampc_core.analysis.fitting import procedure
from stampc_core.analysis.fitting.conformance import bounds, held_back
from stampc_core.analysis.fitting.identification import sample, smoothing
from stampc_core.analysis.fitting.logs.log import Series
from stampc_core.analysis.fitting.procedure import fit_problem
from stampc_core.analysis.fitting.tracks.counts import count_size
from support.logged import PLANTS, as_log, draw, rough_problem, rough_text, simulate

STEPS = 300
TRUE = {"spring": [1.3, 4.5, 0.6], "balancer": [14, 2.2], "tank": [0.04, 0.055]}
PUSH = PLANTS["spring"].pushes[0]


def recorded(name="spring", parameters=None, push=None, noise=0.3, steps=STEPS, **plant):
    """Return readings and commands. `push` may change the uniform disturbances."""
    random, sizes = np.random.default_rng(1), PLANTS[name]
    pushes = sizes.pushes * random.uniform(-1, 1, (steps, 1))
    parameters = TRUE[name] if parameters is None else parameters
    states, commands = simulate(name, steps, parameters, push(pushes) if push else pushes, **plant)
    return states + noise * np.array(sizes.noise) * random.uniform(-1, 1, states.shape), commands


def fitted(table, *overrides, name="spring", hidden=False, **options):
    problem = rough_problem(name, *overrides, hidden=hidden)
    return fit_problem(problem, [as_log(problem, *table)], **options)


def entry(result, name, kind=None):
    return next(it for it in result.entries if it.name == name and kind in (None, it.kind))


def holds(result, values):
    ranges = [it.new for it in result.entries if it.kind == "parameter"]
    return all(low <= value <= high for (low, high), value in zip(ranges, values, strict=True))


def said(result):
    return [(remark.kind, remark.name) for remark in result.remarks]


@pytest.mark.parametrize("seed", range(4))
def test_ranges_narrow_around_the_truth_and_bounds_are_near_it(seed):
    drawn = draw(seed)
    result = fit_problem(drawn.problem, [drawn.log])
    assert holds(result, drawn.parameters) and result.held_back.passed and not result.remarks
    for each in result.entries:
        if each.kind == "parameter":
            assert np.ptp(each.new) < 0.6 * np.ptp(each.old)
    pushes = [each.new[1] for each in result.entries if each.kind == "disturbance"]
    assert (0.8 * drawn.pushes < pushes).all() and (pushes < 2 * drawn.pushes).all()


def test_the_margin_widens_the_bounds():
    table = recorded()
    tight, wide = (fitted(table, margin=margin) for margin in (0, 1))
    for name, true in (("push", PUSH), ("position", 0.3 * PLANTS["spring"].noise[0])):
        assert entry(tight, name).new[1] == pytest.approx(true, rel=0.2)
        assert entry(wide, name).new[1] == pytest.approx(2 * entry(tight, name).new[1], rel=0.02)


def test_exact_sensors_stay_exact_and_the_bound_covers_every_step():
    states, commands = recorded("tank", noise=0)
    result = fitted((states, commands), name="tank", margin=0)
    assert entry(result, "level").new == (0, 0)
    assert ("states", "level", "noise") not in result.changes
    outlet, flow = result.logs[0].parameters[0]
    rain = np.diff(states[:, 0]) / 2 - (flow * commands - outlet * np.sqrt(states))[:-1, 0]
    assert np.abs(rain).max() <= entry(result, "rain").new[1] < 1.05 * PLANTS["tank"].pushes[0]
    assert holds(result, [outlet, flow])


def test_a_disturbance_as_large_as_the_input_does_not_shrink_the_mass():
    result = fitted(recorded(push=lambda pushes: 1.5 * np.sign(pushes), steps=1500))
    assert entry(result, "mass").estimate == pytest.approx(1.3, rel=0.1)


def test_a_parameter_and_a_disturbance_that_do_not_act_are_left_alone_and_named():
    text = rough_text("spring").replace(
        "force + push", "force + push + (stop + rub) * max(position - 9, 0)"
    )
    problem = parse_problem(
        text, ["parameters.stop={min: 1, max: 5, rate: 0}", "disturbances.rub={min: -1, max: 1}"]
    )
    result = fit_problem(problem, [as_log(problem, *recorded())])
    for name in ("stop", "rub"):
        assert entry(result, name).new == entry(result, name).old
        assert "left alone" in entry(result, name).note
        assert not any(name in key for key in result.changes)


def test_a_declared_bound_that_noise_hides_is_kept():
    table = recorded(noise=10)
    result = fitted(table, "disturbances.push={min: -0.1, max: 0.1}", hidden=True)
    assert entry(result, "push").new[1] >= 0.1 and "hid" in entry(result, "push").note


@pytest.mark.parametrize(("counts", "size"), [(300, 0.003), (40, 0.003), (300, 0)])
def test_the_count_of_a_sensor_is_found(counts, size):
    values = np.random.default_rng(0).uniform(-1, 1, counts)
    readings = 0.37 + size * np.round(values / size) if size else values
    assert count_size(np.append(readings, np.nan)) == pytest.approx(size)


def test_noise_is_never_less_than_half_a_count():
    (states, commands), count = recorded("tank", noise=0), 0.0002
    table = count * np.round(states / count), commands
    noise = entry(fitted(table, "states.level.noise=1e-6", name="tank"), "level")
    assert noise.new[1] == pytest.approx(count / 2, rel=0.02)


def test_a_declared_noise_that_a_short_log_does_not_refute_is_kept():
    table = recorded(steps=40, noise=1)
    assert entry(fitted(table, "states.speed.noise=0.005"), "speed").new[1] == 0.005
    assert entry(fitted(table, "states.speed.noise=0.05"), "speed").new[1] < 0.005


def test_a_disturbance_that_is_off_centre_gets_such_a_range():
    result = fitted(recorded(push=lambda pushes: pushes + 0.3))
    assert entry(result, "push").new == pytest.approx((0, 0.42), abs=0.03) and not result.remarks


def test_bounds_that_the_last_quarter_passes_are_reported_and_raised():
    louder = np.where(np.arange(STEPS) > 0.8 * STEPS, 3, 1)[:, None]
    result = fitted(recorded(push=lambda pushes: louder * pushes))
    assert not result.held_back.passed and 1.5 < result.held_back.factor < 3
    assert entry(result, "push").new[1] > 3 * PUSH


@pytest.mark.parametrize("name", ["cart", "hoist"])
def test_a_file_that_is_right_is_not_blamed_for_sines_under_feedback(name):
    """Nothing but its start and the sines of its own simulation stir the plant."""
    problem = load_problem(name)
    gain = problem.terminal.K[0]
    state, rows, truth = problem.simulation.initial_state, [], []
    for step in range(STEPS):
        v, d, noise = (it.full().ravel() for it in problem.simulation.signals(step))
        rows.append((state + noise, problem.setpoint.input + np.dot(gain, state + noise)))
        state, truth = problem.dynamics(state, rows[-1][1], v, d).full().ravel(), [*truth, v]
    result = fit_problem(problem, [as_log(problem, *map(np.array, zip(*rows, strict=True)))])
    kinds = {kind for kind, _ in said(result)}
    assert "feedback" in kinds and not kinds & {"delay", "outside", "sign", "unreached", "outlier"}
    assert holds(result, np.min(truth, axis=0)) and holds(result, np.max(truth, axis=0))
    for each in result.entries:
        assert each.kind != "rate" and (each.kind != "disturbance" or each.new[1] < 2 * each.old[1])


class TestParameters:
    @pytest.mark.parametrize("mass", [2.2, 8.0, 0.5])
    def test_one_outside_its_range(self, mass):
        result = fitted(recorded(parameters=[mass, 4.5, 0.6]), hidden=True)
        assert said(result) == [("outside", "mass")] and holds(result, [mass, 4.5, 0.6])
        assert "plainly" in result.remarks[0].message

    def test_one_at_the_end_of_its_range_is_not_outside(self):
        result = fitted(recorded(parameters=[2, 4.5, 0.1]))
        assert not result.remarks and holds(result, [2, 4.5, 0.1])

    def test_one_that_is_only_just_outside_is_said_to_be_at_the_end(self):
        result = fitted(recorded(parameters=[2.015, 4.5, 0.6]))
        assert entry(result, "mass").new[1] == 2 and "may lie beyond" in entry(result, "mass").note

    def test_equations_of_drift_keep_their_ranges(self):
        result = fitted(
            recorded(),
            "parameters.mass.rate=null",
            "drift={next: {mass: 1.3 + 0.9 * (mass - 1.3)}}",
        )
        assert not any(key[0] == "parameters" for key in result.changes)
        assert entry(result, "mass").estimate == pytest.approx(1.3, rel=0.02)

    @pytest.mark.parametrize("rate", [0, 0.002])
    def test_one_that_drifts(self, rate):
        path = np.linspace([1.2, 4.5, 0.6], [1.6, 4.5, 0.6], STEPS)
        result = fitted(recorded(parameters=path), f"parameters.mass.rate={rate}")
        assert said(result) == [("drift", "mass")]
        assert holds(result, path[0]) and holds(result, path[-1])
        assert np.ptp(entry(result, "mass").new) < 0.7
        assert result.changes.get(("parameters", "mass", "rate"), rate) > 0.4 / STEPS
        assert entry(result, "push").new[1] < 2 * PUSH


class TestTheModel:
    @pytest.mark.parametrize(("name", "steps"), [("spring", 2), ("balancer", 1), ("tank", 3)])
    def test_an_input_that_acts_steps_late(self, name, steps):
        result = fitted(recorded(name, delay=steps), name=name)
        (remark,) = result.remarks
        assert remark.kind == "delay" and f"about {steps} step" in remark.message
        assert holds(result, TRUE[name]) and not result.is_covered

    def test_a_short_lag_becomes_a_latency(self):
        result = fitted(recorded(delay=0.3))
        assert said(result) == [("delay", "force")] and result.is_covered
        assert 0.3 <= result.changes["controller", "latency"] / 0.05 <= 0.5

    def test_a_lag_that_the_file_allows_is_no_news(self):
        result = fitted(recorded(delay=0.3), "controller.latency=0.02")
        assert not result.remarks and entry(result, "push").new[1] < 2 * PUSH

    def test_a_state_that_no_disturbance_reaches(self):
        slip = np.random.default_rng(2).uniform(-1, 1, (STEPS, 2)) * [0.002, 0]
        result = fitted(recorded(slip=slip))
        assert said(result) == [("unreached", "position")] and "position" in result.limit
        assert "0.002 m" in result.remarks[0].message and holds(result, TRUE["spring"])

    def test_dry_friction_is_named_and_does_not_cost_the_true_damping(self):
        result = fitted(recorded(push=lambda d: lambda k, x: d[k] / 5 - 0.15 * np.sign(x[1])))
        assert said(result) == [("pattern", "push")] and holds(result, TRUE["spring"])
        assert "-0.15 * sign(speed)" in result.remarks[0].message

    def test_dry_friction_widens_the_mass_less_than_a_smaller_random_push_does(self):
        rubbed = fitted(recorded(push=lambda d: lambda k, x: d[k] / 5 - 0.15 * np.sign(x[1])))
        assert np.ptp(entry(rubbed, "mass").new) < np.ptp(entry(fitted(recorded()), "mass").new)

    def test_a_residual_that_follows_a_state(self):
        problem = rough_problem("spring", "parameters.stiffness={min: 4.5, max: 4.5, rate: 0}")
        table = recorded(push=lambda d: lambda k, x: d[k] + 0.5 * x[0])
        (remark,) = fit_problem(problem, [as_log(problem, *table)]).remarks
        assert (remark.kind, remark.follows) == ("pattern", "position")
        assert "sign" not in remark.message

    def test_an_input_that_is_wired_backwards(self):
        readings, commands = recorded()
        assert ("sign", "force") in said(fitted((readings, -commands)))

    def test_columns_that_have_nothing_to_do_with_it(self):
        random = np.random.default_rng(0)
        result = fitted((random.normal(size=(100, 2)), random.normal(size=(100, 1))))
        assert ("misfit", "spring") in said(result)


class TestOutliers:
    @pytest.mark.parametrize(
        ("step", "state", "size"), [(100, 0, 0.01), (100, 1, 9999), (1, 0, 0.5), (260, 0, -0.5)]
    )
    def test_a_wrong_reading_is_named_and_sets_no_bound(self, step, state, size):
        readings, commands = recorded()
        readings[step, state] += size
        result, name = fitted((readings, commands)), ("position", "speed")[state]
        assert said(result) == [("outlier", name)] and result.held_back.passed
        assert f"at {step / 20:g} s" in result.remarks[0].message
        assert np.argwhere(result.logs[0].outliers).tolist() == [[step, state]]
        assert entry(result, name).new[1] < PLANTS["spring"].noise[state]
        assert entry(result, "push").new[1] < 2 * PUSH and holds(result, TRUE["spring"])

    def test_a_kick_is_named_or_else_covered(self):
        table = recorded(push=lambda pushes: np.where(np.arange(STEPS)[:, None] == 99, 2, pushes))
        left_out, kept = fitted(table), fitted(table, keep_outliers=True)
        assert said(left_out) == [("outlier", "speed")] and "at 5 s" in left_out.remarks[0].message
        assert entry(left_out, "push").new[1] < 2 * PUSH
        assert "outlier" not in dict(said(kept)) and entry(kept, "push").new[1] > 1

    def test_a_wild_command_is_named(self):
        readings, commands = recorded()
        commands[100] = 1e9
        result = fitted((readings, commands))
        assert said(result) == [("outlier", "model")] and "at 5 s" in result.remarks[0].message
        assert entry(result, "push").new[1] < 2 * PUSH and holds(result, TRUE["spring"])

    def test_kicks_that_keep_coming_are_the_plants_own(self):
        is_kicked = np.arange(STEPS)[:, None] % 50 == 30
        result = fitted(recorded(push=lambda pushes: np.where(is_kicked, 2, pushes)))
        assert "outlier" not in dict(said(result)) and entry(result, "push").new[1] > 1

    def test_one_between_the_steps_of_a_fast_log_is_named(self):
        readings, commands = recorded(steps=600)
        readings[301, 0] += 0.5
        log = as_log(rough_problem("spring"), readings, commands)
        result = fit_problem(rough_problem("spring", "period=0.2"), [log])
        assert said(result) == [("outlier", "position")] and holds(result, TRUE["spring"])
        assert "at 15.05 s" in result.remarks[0].message


class TestTimes:
    @staticmethod
    def retimed(log, change):
        def moved(each):
            return tuple(Series(change(series.times), series.values) for series in each)

        return replace(log, readings=moved(log.readings), commands=moved(log.commands))

    @pytest.mark.parametrize("name", ["spring", "tank"])
    def test_times_that_only_jitter_give_the_clean_result(self, name):
        problem = rough_problem(name)
        log = as_log(problem, *recorded(name))
        jitter = problem.period * np.random.default_rng(0).uniform(-0.1, 0.1, STEPS)
        clean = fit_problem(problem, [log])
        result = fit_problem(problem, [self.retimed(log, lambda times: times + jitter)])
        assert result.changes == pytest.approx(clean.changes, rel=0.01)
        assert said(result) == [("stamps", "time")] * (name == "spring")

    def test_sensors_at_their_own_uneven_instants(self):
        problem, random = rough_problem("spring"), np.random.default_rng(0)
        log = as_log(rough_problem("spring", "period=0.01"), *recorded(steps=1500, period=0.01))
        kept = [np.sort(random.choice(1500, 200, replace=False)) for _ in log.readings]
        readings = [
            Series(it.times[k], it.values[k]) for it, k in zip(log.readings, kept, strict=True)
        ]
        result = fit_problem(problem, [replace(log, readings=tuple(readings))])
        assert holds(result, TRUE["spring"]) and not result.remarks
        assert np.ptp(entry(result, "mass").new) < 0.05 and entry(result, "push").new[1] < 2 * PUSH

    def test_nothing_is_carried_across_an_unknown_input_or_from_log_to_log(self):
        problem, (readings, commands) = rough_problem("spring"), recorded()
        commands[100:110] = np.nan
        parts = slice(200, None), slice(200)
        result = fit_problem(problem, [as_log(problem, readings[it], commands[it]) for it in parts])
        assert result.steps == STEPS - 2 - 10 and not result.remarks
        assert holds(result, TRUE["spring"]) and entry(result, "push").new[1] < 2 * PUSH

    def test_a_log_of_several_chunks_is_explained_in_all_of_them(self, monkeypatch):
        for module in (smoothing, sample, bounds, held_back):
            monkeypatch.setattr(module, "CHUNK", 500)
        states, commands = recorded("tank", noise=0, steps=2000)
        result = fitted((states, commands), name="tank", margin=0)
        outlet, flow = result.logs[0].parameters[0]
        rain = np.diff(states[:, 0]) / 2 - (flow * commands - outlet * np.sqrt(states))[:-1, 0]
        assert np.abs(rain).max() <= entry(result, "rain").new[1] < 1.1 * PLANTS["tank"].pushes[0]
        assert holds(result, TRUE["tank"]) and not result.remarks


class TestRefusals:
    def test_too_short(self):
        with pytest.raises(InputError, match=r"needs 30 steps .* have 19"):
            fitted(recorded(steps=20))

    def test_a_robot_that_never_moves(self):
        with pytest.raises(InputError, match="no reading ever changes"):
            fitted((np.zeros((99, 2)), np.zeros((99, 1))))

    def test_a_number_that_stands_for_no_value(self):
        readings, commands = recorded(steps=50)
        readings[20, 1] = 3.4e38
        with pytest.raises(InputError, match=r"speed is 3.4e\+38 at 1 s in log"):
            fitted((readings, commands))

    def test_times_in_milliseconds(self):
        problem = rough_problem("spring")
        log = TestTimes.retimed(as_log(problem, *recorded(steps=50)), lambda times: 1e3 * times)
        with pytest.raises(InputError, match=r"50 s apart.*in seconds"):
            fit_problem(problem, [log])

    def test_a_rate_that_a_discrete_model_cannot_follow(self):
        log = as_log(rough_problem("tank", "period=3"), *recorded("tank", steps=50))
        with pytest.raises(InputError, match="only whole steps of 2 s"):
            fit_problem(rough_problem("tank"), [log])

    def test_readings_where_the_model_is_undefined(self):
        readings, commands = recorded("tank", steps=50)
        with pytest.raises(InputError, match="undefined at most of the logged states"):
            fitted((-readings, commands), name="tank")

    @pytest.mark.parametrize(
        ("limit", "words"), [("MOST_UNKNOWNS", "has 6 states"), ("MOST_ENTRIES", "49 steps")]
    )
    def test_too_large(self, monkeypatch, limit, words):
        monkeypatch.setattr(procedure, limit, 5)
        with pytest.raises(InputError, match=words):
            fitted(recorded(steps=50))
