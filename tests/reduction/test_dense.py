"""The compiled march of reduced models that are nonlinear or not symmetric, against NumPy's."""

from dataclasses import replace

import numpy as np
import pytest

from romassim.case.expressions import ONE, Expression, operation
from romassim.core.errors import ForecastError
from romassim.fem.terms import AFTER, BEFORE, Conditions, Stepping, Term
from romassim.reduction.models.reduced import ReducedModel

T, k, q, t = map(Expression, ("T", "k", "q", "t"))
SCHEMES = [Stepping(0.1, 1), Stepping(0.1, 1, 0.5), Stepping(0.1, 1, 0.5, 2)]


def random_model(free, symmetric, nonlinear, stepping):
    rng, size = np.random.default_rng(free), free + 2

    def matrices(count):
        roots = rng.standard_normal((count, size, size))
        return (roots @ roots.mT / size + np.eye(size))[:, :free] / count

    def in_T(role, coefficient, part, **more):
        return Term(role, coefficient, part, rng.random((len(part), 3)), rng.random((len(part), size)) / size, **more)

    terms = [Term("mass", ONE, matrices(1)), Term("stiffness", k, matrices(1)), Term("load", q, rng.random((1, free)))]
    terms += [Term("boundary", each, np.zeros((1, free))) for each in (t, k)]
    if not symmetric:  # large enough to need row exchanges
        flow = rng.standard_normal((1, size, size))
        terms.append(Term("stiffness", q, 50 * (flow - flow.mT)[:, :free], definite=False))
    if nonlinear:
        after, before = Expression(AFTER), Expression(BEFORE)
        uptake = (after * after * after - before * before * before) / Expression(3.0)
        terms.append(in_T("mass", T * T, matrices(2), uptake=uptake))
        terms.append(in_T("stiffness", k * operation("exp", T * Expression("x")) + t, matrices(3)))
        terms.append(in_T("load", operation(">", t, Expression(0.33)) * (q - T), rng.random((4, free))))
    return ReducedModel(tuple(terms), stepping, np.eye(free), np.zeros((0, free)), symmetric)


def marched(model, members=slice(None)):
    rng = np.random.default_rng(0)
    times = np.cumsum(np.r_[0, rng.uniform(0.02, 0.1, 8)])
    conditions = Conditions(times, {"k": np.array([1.0, 1, 2])}, {"q": rng.random((9, 1)).repeat(3, 1)}, even=False)
    return np.concatenate([*model.march(rng.random((3, model.size))[members], conditions.of_members(members))])


@pytest.mark.parametrize("stepping", SCHEMES)
@pytest.mark.parametrize("free", [1, 7, 40])
@pytest.mark.parametrize(("symmetric", "nonlinear"), [(True, True), (False, True), (False, False)])
def test_it_gives_numpys_states_and_no_member_depends_on_another(free, symmetric, nonlinear, stepping):
    model = random_model(free, symmetric, nonlinear, stepping)
    plain = replace(model, symmetric=False)
    vars(plain)["_dense"] = None
    found = marched(model)
    assert model._dense is not None
    np.testing.assert_allclose(found, marched(plain), atol=1e-8)
    for member in range(3):
        np.testing.assert_array_equal(marched(model, [member]), found[:, [member]])


def test_a_step_without_a_solution_is_an_error_that_names_its_member():
    thermostat = Expression(100.0) * operation("<", T, k)
    heater = Term("load", thermostat, np.ones((1, 1)), np.zeros((1, 3)), np.ones((1, 1)))
    terms = Term("mass", ONE, np.ones((1, 1, 1))), heater
    model = ReducedModel(terms, SCHEMES[0], np.eye(1), np.zeros((0, 1)), True)
    with pytest.raises(ForecastError) as caught:
        model.advance(np.zeros((2, 1)), Conditions(np.array([0, 0.1]), {"k": np.array([50.0, 1])}))
    assert caught.value.member == 1
