"""The gate, given policies that no solver made, for a problem with a terminal set."""

import ast
import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest

import stampc_core
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.constraints import ConstraintTable
from stampc_core.verification.gate import CertifiedPlan, ContradictionError, Rejection, verify
from stampc_core.verification.splitting import Claim, Effort
from stampc_core.verification.terminal_set import proved_ingredients
from support import corners, plants
from support.interpreted import interpreted
from support.problems import cart

FRICTION, PUSH = (Polytope.box(np.array([-end]), np.array([end])) for end in (0.15, 0.1))
UNCERTAINTY = Uncertainty([FRICTION] * 6, PUSH)
INSIDE = np.random.default_rng(0).uniform(-1, 1, (2000, 6, 2)) * [0.15, 0.1]
SEQUENCES = np.concatenate([corners.SEQUENCES, INSIDE])
TERMINAL_LAW = np.array([[0.0, 1, 0]] * 6)
SETTLING = np.concatenate([[[-0.4, 0, 0]] * 2, TERMINAL_LAW[2:]])  # from (0.3, 0.3)


@functools.cache
def limits():
    return ConstraintTable(interpreted(cart(), has_terminal_set=True), proved_ingredients(cart()))


def box(state, radius=0.0):
    return Polytope.box(np.subtract(state, radius), np.add(state, radius))


def verified(coefficients, open_loop, start, table=None, effort=None):
    """Verify the paper's policy: u = c + a Kx + b x'x, for a row (c, a, b) at each stage."""
    law, (c, a, b) = limits().ending.reference, np.reshape(coefficients, (-1, 3)).T[..., None]
    policy = Policy(np.zeros((len(c), 2)), c, a[..., None] * law.gain, open_loop, law, b)
    return verify(Claim(policy, start, UNCERTAINTY, table or limits()), effort)


def assert_safe_as_played(plan, state, sequences):
    """Play what the plan says to send: its open-loop inputs unseen, then one input a sample."""
    for sequence in sequences:
        x, due = np.array(state), []
        for stage, (v, d) in enumerate(sequence[..., None]):
            due = due if len(due) else plan.inputs(stage, x)
            x, (lower, upper) = plants.cart(x, due[0], v, d), plan.bounds(stage, 1)[0].T
            assert abs(due[0, 0]) <= 4.5 and abs(x[0]) <= 2
            assert (lower <= x).all() and (x <= upper).all()
            due = due[1:]
        assert x @ corners.P @ x <= 3.8


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_certified_of_random_policies_is_safe_as_played(seed):
    random, results = np.random.default_rng(seed), []
    for _ in range(60):
        coefficients = TERMINAL_LAW + random.normal(size=(6, 3)) * random.choice([0.03, 0.3, 1])
        state, open_loop = random.uniform(-1.6, 1.6, 2), int(random.integers(1, 7))
        radius = random.choice([0, 0.05])
        result = verified(coefficients, open_loop, box(state, radius), effort=Effort(300))
        results.append(isinstance(result, CertifiedPlan))
        if results[-1]:
            start = state + radius * random.choice([-1, 1], 2)
            assert_safe_as_played(result, start, random.choice(SEQUENCES, 20))
            coefficients[:open_loop, 1:] = 0
            assert corners.excesses(start, coefficients, SEQUENCES).max() <= 0
    assert 10 <= sum(results) <= 50


def test_feedback_in_a_stage_that_is_played_unseen_does_not_count():
    # The terminal law brings this state home, and the offsets alone do not.
    assert isinstance(verified(TERMINAL_LAW, 0, box([1, 1])), CertifiedPlan)
    assert isinstance(verified(TERMINAL_LAW, 5, box([1, 1]), effort=Effort(300)), Rejection)


def test_a_plan_is_not_changed_by_changing_what_it_was_made_from():
    coefficients = SETTLING.copy()
    plan = verified(coefficients, 2, box([0.3, 0.3]))
    coefficients[:] = 9
    assert plan.inputs(0, np.array([0.3, 0.3])).tolist() == [[-0.4], [-0.4]]
    with pytest.raises(ValueError, match="read-only"):
        plan.policy.packed[0] = 9


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("place", [(0, 0), (3, 1), (5, 0), (5, 2)])
def test_a_policy_that_is_not_made_of_ordinary_numbers_is_rejected(value, place):
    coefficients = SETTLING.copy()
    coefficients[place] = value
    with np.errstate(all="ignore"):
        result = verified(coefficients, 2, box([0.3, 0.3]), effort=Effort(100))
    assert isinstance(result, Rejection)


def test_a_plan_has_no_input_for_a_state_that_its_proof_excludes():
    plan = verified(SETTLING, 2, box([0.3, 0.3]))
    assert plan.inputs(0, np.array([0.3, 0.31])) is None
    assert plan.inputs(3, np.array([-1.5, 0])) is None
    assert plan.inputs(3, np.array([np.nan, 0])) is None
    assert plan.inputs(7, np.array([1.9, 0])) is None


def test_after_its_stages_a_plan_keeps_the_limits_under_the_terminal_law():
    plan = verified(SETTLING, 2, box([0.3, 0.3]))
    assert_safe_as_played(plan, (0.3, 0.3), np.tile(SEQUENCES[::500], (1, 10, 1)))


def test_a_law_other_than_the_one_that_was_proved_is_refused():
    law = dataclasses.replace(limits().ending.reference, gain=np.zeros((1, 2)))
    with pytest.raises(ValueError, match="law that was proved"):
        Claim(Policy.of_law(law), box([0, 0]), UNCERTAINTY, limits())


def test_with_noise_the_true_state_stays_in_the_rows_and_every_sample_gets_an_input():
    problem = cart("states.position.noise=0.005", "states.velocity.noise=0.01")
    table = ConstraintTable(interpreted(problem, True), proved_ingredients(augmented(problem)))
    law, noise, random = table.ending.reference, np.array([0.005, 0.01]), np.random.default_rng(0)
    policy = Policy(np.zeros((6, 2)), np.zeros((6, 1)), np.tile(law.gain, (6, 1, 1)), 1, law)
    uncertainty = Uncertainty([FRICTION] * 6, disturbance_set(table.model))
    plan = verify(Claim(policy, box([0.3, 0.3]), uncertainty, table))
    for signs in random.choice([-1, 1], (60, 12, 4)):
        sample = np.array([0.3, 0.3])
        x = sample + signs[-1, 2:] * noise
        for stage, sign in enumerate(signs):
            x = plants.cart(x, plan.inputs(stage, sample)[0], 0.15 * sign[:1], 0.1 * sign[1:2])
            sample, (lower, upper) = x + sign[2:] * noise, plan.bounds(stage, 1)[0].T
            assert (lower <= x).all() and (x <= upper).all()


def test_without_stages_just_the_starts_inside_the_terminal_set_are_certified():
    edge = np.array([np.sqrt(3.8 / corners.P[0, 0]), 0])
    plan = verified([], 0, box(0.999 * edge))
    assert plan.inputs(0, 0.999 * edge)[0, 0] == pytest.approx(0.999 * edge @ corners.K)
    for start in (box(1.001 * edge), box(0.999 * edge, 0.01), box([np.nan, 0])):
        assert isinstance(verified([], 0, start), Rejection)
    extent = np.sqrt(3.8 * np.linalg.inv(corners.P).diagonal())
    assert plan.bounds(0, 1)[0] == pytest.approx(np.outer(extent, [-1, 1]))


def test_splitting_proves_just_what_is_true():
    """Move a limit about the true worst case of a fixed policy, where one enclosure is too wide."""
    state = (-1.0, -1.5)
    coefficients = np.concatenate([[[4.0, 0, 0], [2.0, 0, 0]], TERMINAL_LAW[2:]])
    truth = 3.8 * (corners.excesses(state, coefficients, corners.SEQUENCES)[-1].max() + 1) ** 2
    for share, provable in ((1.002, True), (0.9999, False)):
        terminal = dataclasses.replace(limits().ending.terminal, level=share * truth)
        ending = dataclasses.replace(limits().ending, terminal=terminal)
        table = ConstraintTable(limits().enclosures, ending)
        assert verified(coefficients, 2, box(state), table).bounds[-1] > 0
        result = verified(coefficients, 2, box(state), table, Effort(60_000))
        assert isinstance(result, CertifiedPlan) == provable
        if provable:
            x = np.array(state)
            for stage, (c, a, _) in enumerate(coefficients):
                u = c + a * (x @ corners.K)[..., None]
                x = plants.cart(x, u, SEQUENCES[:, stage, :1], SEQUENCES[:, stage, 1:])
                lower, upper = result.bounds(stage, 1)[0].T
                assert (lower <= x).all() and (x <= upper).all()


def test_a_tube_that_contradicts_its_proof_is_an_error():
    plan = verified(SETTLING, 2, box([0.3, 0.3]))
    state = plants.cart(np.array([0.3, 0.3]), np.array([-0.4]), np.zeros(1), np.zeros(1))
    assert plan.tube(1, state, plan.inputs(1, state), [FRICTION]).shape == (2, 2, 2)
    with pytest.raises(ContradictionError, match="velocity is within"):
        plan.tube(1, state, np.array([[4.0]]), [FRICTION])


def test_a_terminal_set_that_was_proved_for_another_plant_is_no_limit():
    with pytest.raises(ValueError, match="other equations"):
        ConstraintTable(limits().enclosures, proved_ingredients(cart("states.position.max=3")))


def test_arguments_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="does not fit"):
        verified(SETTLING[:5], 2, box([0.3, 0.3]))
    with pytest.raises(ValueError, match="empty set"):
        Uncertainty([Polytope.box(FRICTION.upper, FRICTION.lower)] * 6, PUSH)


def test_a_plan_cannot_be_made_or_altered_past_the_gate():
    plan = verified(SETTLING, 2, box([0.3, 0.3]))
    with pytest.raises(TypeError, match="only verify"):
        CertifiedPlan(
            plan.policy, plan.start, plan.enclosures, plan.rows, False, plan.claim, object()
        )
    with pytest.raises((TypeError, ValueError), match="seal"):
        dataclasses.replace(plan, start=box([1.9, 3]))


@pytest.mark.parametrize(
    ("name", "maker"), [("CertifiedPlan", "verify"), ("TerminalIngredients", "proved_ingredients")]
)
def test_one_function_makes_what_is_proved(name, maker):
    makers = {
        function.name
        for file in Path(stampc_core.__file__).parents[1].rglob("*.py")
        if name in (text := file.read_text(encoding="utf-8"))
        for function in ast.walk(ast.parse(text))
        if isinstance(function, ast.FunctionDef)
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] == name
    }
    assert makers == {maker}
