import joblib
import numpy as np
import pytest
import xarray as xr
from heat_cases import block, block_model, rod, rod_model, unit_box
from scipy import sparse

import romassim as ra
from romassim.io.stored.fingerprint import fingerprint
from romassim.methods.registry import METHODS
from romassim.offline import runner

SMALL = {"training": 5, "validation": 3}


def numbers(model):
    data = model.data
    return fingerprint((data.fields, data.reduced, data.sensors, data.error, data.recovery))


def test_the_default_size_puts_the_error_well_below_the_noise():
    fine, coarse = (ra.build(block(reduction={"modes": None}, placement={"noise": noise})) for noise in (0.001, 0.1))
    assert (fine.sensors["reduction_error"] < 0.0001).all()
    assert coarse.modes < fine.modes
    assert not fine.report["warnings"]


def test_too_few_modes_are_reported():
    assert "above its noise" in block_model(10, 0.001).report["warnings"][0]


@pytest.mark.parametrize("product", ["energy", "mass"])
def test_the_basis_is_orthonormal_and_h_reads_it(product):
    model = ra.build(block(8, 10, reduction={"modes": 9, "inner_product": product} | SMALL))
    np.testing.assert_allclose(model.basis.T @ model.problem.products.energy @ model.basis, np.eye(9), atol=1e-9)
    nodes = [np.linalg.norm(model.points - at, axis=1).argmin() for at in model.sensors[["x", "y"]].values]
    np.testing.assert_allclose(model.H, model.basis[nodes], atol=1e-12)


def test_a_solution_of_rank_one_gets_one_mode():
    case = unit_box(
        2, 8, {"conductivity": "k", "source": 1}, 1, {"temperature": 0}, parameters={"k": {"range": [1, 2]}}
    )
    assert ra.build(case.updated(reduction={"modes": 10})).modes == 1


def test_the_error_does_not_grow_with_the_temperature_level():
    def error(level):
        model = ra.build(rod(initial={"mean": level}, boundaries={"xmax": {"ambient": level}}, reduction={"modes": 6}))
        return model.report["validation"]["field_rmse"]

    assert error(1000) == pytest.approx(error(0), rel=0.1)


def test_a_small_load_and_a_long_log_are_trained_for():
    sources = {"source": "1e-3 * trickle * (x > 0.08) + 1e6 * (x < 0.02)"}
    case = rod(
        inputs={"trickle": {"column": "q", "range": [0, 1]}}, materials={"metal": sources}, time={"end": 20, "step": 1}
    )
    inputs = {"hot": 20, "trickle": 1e9}
    truth = ra.simulate(case.updated(time={"end": 600}), inputs=inputs, noise=False)
    outcome = ra.summary(ra.assimilate(ra.build(case), truth.log))
    assert outcome["held_out"]["c"]["rmse"] < 0.02


@pytest.mark.parametrize(("source", "high"), [("1e4 * power", 15), ("1e4 * power**2", 3.9)])
def test_an_input_in_unknown_units_is_trained_to_ten_kelvin(source, high):
    case = rod(inputs={"hot": None, "power": "P"}, boundaries=None, materials={"metal": {"source": source}})
    assert ra.build(case.updated(reduction=SMALL)).data.inputs["power"].high == high


@pytest.mark.slow
def test_workers_change_no_bit_of_a_model_a_run_or_a_comparison(monkeypatch):
    case, calls, call = block(8, 10, reduction=SMALL), [], joblib.Parallel.__call__
    monkeypatch.setattr(joblib.Parallel, "__call__", lambda self, tasks: calls.append(1) or call(self, tasks))
    model = ra.build(case, jobs=1)
    log = ra.simulate(model, {"k1": 0.2}).log

    def results(jobs):
        yield numbers(ra.build(case, jobs=jobs))
        for method, full_order in [("etkf", False), ("enkf", True), ("mfenkf", False)]:
            yield ra.assimilate(model, log, method, jobs=jobs, full_order=full_order)
        yield ra.compare(model, ["etkf"], repeats=3, jobs=jobs).scores.drop_vars("cycle_seconds")

    alone = list(results(1))
    assert not calls
    for expected, found in zip(alone, results(2), strict=True):
        assert calls and (expected == found if isinstance(expected, str) else expected.equals(found))
        calls.clear()


def test_an_interrupted_build_goes_on_from_its_finished_runs(tmp_path, monkeypatch):
    case, solved, work = rod(reduction=SMALL, assimilation={"discretisation_error": True}), [], runner._work

    def counted(model, task):
        solved.append(task)
        if len(solved) == 4:
            raise KeyboardInterrupt
        return work(model, task)

    expected = numbers(ra.build(case))
    monkeypatch.setattr(runner, "_work", counted)
    with pytest.raises(KeyboardInterrupt):
        ra.build(case, checkpoint=tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"PK cut short")
    assert numbers(ra.build(case, checkpoint=tmp_path)) == expected
    assert len(solved) == 4 + 6 + 9  # the last are on the finer mesh
    ra.build(case.updated(materials={"metal": {"heat_capacity": 2e6}}), checkpoint=tmp_path)
    assert len(solved) == 19 + 8 + 9


def test_the_reduced_filter_agrees_with_the_full_order_one():
    model = block_model(40, 0.001)
    log = ra.simulate(model, {"k1": 0.2, "k3": 0.5}).log
    reduced, full = (ra.assimilate(model, log, full_order=order).isel(time=-1) for order in (False, True))
    assert (np.abs(reduced["parameter_score"] - full["parameter_score"]) < full["parameter_score_std"]).all()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_on_a_reduced_model_or_says_why_not(method):
    model = rod_model()
    log = ra.simulate(model, {"kappa": 125}).log
    try:
        outcome = ra.summary(ra.assimilate(model, log, method))
    except ra.InputError as error:
        assert method in ("letkf",), error
        assert "no positions" in str(error)
    else:
        assert outcome["held_out"]["c"]["rmse"] < 0.2
        assert outcome["parameters"]["kappa"]["estimate"] == pytest.approx(
            125, rel=0.25 if method in ("3dvar", "pf") else 0.03
        )


def bar(size=60):
    """Finite differences for a bar with both ends at 0, whose two halves conduct differently."""
    difference = sparse.eye_array(size + 1, size) - sparse.eye_array(size + 1, size, k=-1)
    left = np.arange(size + 1) < size // 2
    halves = [difference.T @ sparse.diags_array(1.0 * side) @ difference * size**2 for side in (left, ~left)]
    return sparse.eye_array(size), halves


def march(M, A, loads, start):
    states = [start]
    for load in loads[1:]:
        states.append(sparse.linalg.spsolve((M + 0.01 * A).tocsc(), M @ states[-1] + 0.01 * load))
    return np.array(states)


def test_a_user_s_own_matrices_give_a_certified_model_that_estimates(tmp_path):
    M, (left, right) = bar()
    ra.build_from_matrices(
        mass=M,
        stiffness={"a": left, "b": right},
        load={"50 * power": np.ones(60)},
        time={"step": 0.01, "end": 0.5},
        parameters={"a": ra.LogNormal(1, 0.4), "b": {"range": [0.5, 2]}},
        inputs={"power": (0, 2)},
        sensors={"mine": np.eye(60)[10]},
        noise=0.01,
        placement={"count": 3, "noise": 0.01},
    ).save(tmp_path / "model.nc")
    model, times = ra.load_model(tmp_path / "model.nc"), np.arange(51) / 100
    power = 1 + np.sin(20 * times)
    states = march(M, 1.4 * left + 0.7 * right, 50 * power[:, None] * np.ones(60), np.zeros(60))
    readings = states @ model.data.sensors.rows.T + np.random.default_rng(0).normal(0, 0.01, (51, 4))
    for options in ({"method": "etkf"}, {"method": "pbdw-kf"}, {"method": ra.ETKF(16), "full_order": True}):
        run = ra.assimilate(model, ra.Observations(times, np.c_[readings, power]), **options)
        assert run["parameter_estimate"].values[-1] == pytest.approx([1.4, 0.7], rel=0.01)
        assert np.abs(ra.field(run)["mean"] - states[-1]).max() < 0.02
    assert model.error_bound().attrs["certified"] and (model.error_bound() >= model.true_error()).all()


@pytest.mark.parametrize("runs", [1, 8])
def test_snapshots_alone_give_a_model_that_tracks(runs):
    (M, halves), rng = bar(), np.random.default_rng(0)
    power = rng.normal(size=(runs + 1, 80)).cumsum(axis=1)
    states = np.array(
        [march(M, sum(halves), np.outer(50 * p, np.linspace(0, 1, 60) ** 3), np.zeros(60)) for p in power]
    )
    model = ra.build_from_snapshots(
        states[:-1], 0.01, inputs={"power": power[:-1]}, sensors=np.eye(60)[[10, 30, 50]], noise=0.01
    )
    readings = states[-1][:, [10, 30, 50]] + rng.normal(0, 0.01, (80, 3))
    for method in ("kf", "etkf", "pbdw"):
        run = ra.assimilate(model, ra.Observations(np.arange(80) / 100, np.c_[readings, power[-1]]), method)
        assert np.abs(ra.field(run)["mean"] - states[-1, -1]).max() < 0.01 * np.abs(states[-1]).max()
    with pytest.raises(ra.InputError, match="no full-order form"):
        ra.Tracker(model, full_order=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"stiffness": np.ones((3, 4))}, "must be square"),
        ({"stiffness": {"k": np.eye(3)}}, "uses 'k'"),
        ({"stiffness": np.eye(3), "load": np.ones(4)}, "must have 3 entries"),
        ({"stiffness": np.eye(3), "mass": np.eye(3)}, "time and mass go together"),
        ({"stiffness": np.eye(3), "sensors": np.eye(3)}, "noise must be"),
        ({"stiffness": np.eye(3) * np.nan}, "NaN"),
    ],
)
def test_wrong_matrices_are_named(arguments, message):
    with pytest.raises(ra.InputError, match=message):
        ra.build_from_matrices(**arguments)


def test_the_truth_can_have_what_the_model_lacks():
    def trial(**faults):
        return ra.compare(rod_model(), ["etkf"], repeats=1, truth=ra.Truth(**faults))

    plain, finer, faulty, tailed = trial(), trial(refine=1), trial(dropout=0.3, stuck=1), trial(tails=3)
    assert finer.truth.temperature.shape == plain.truth.temperature.shape
    assert faulty.truth.log[list("abcd")].isna().values.mean() == pytest.approx(0.3, abs=0.1)
    assert faulty.truth.log.iloc[-20:].nunique().min() == 1
    assert np.median(np.abs(tailed.truth.log[list("abcd")] - tailed.truth.readings)) < 0.55 * 0.02
    assert trial(extra_source=1e5).table["field_error"].item() > 10 * plain.table["field_error"].item()
    assert isinstance(plain.scores, xr.Dataset) and plain.scores["rank_histogram"].sum() == pytest.approx(1)
