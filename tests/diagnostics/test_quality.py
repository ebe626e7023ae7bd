import numpy as np
import pytest
import rods
from rods import NOISE, SENSORS

import romassim as ra
from romassim.diagnostics.quality import IMPOSSIBLE, SPIKE, STUCK, InputScreen, SensorScreen
from romassim.sensors.quantities import TEMPERATURE, UNKNOWN

TIMES = np.arange(600)
SWING = 20 + 3 * np.sin(TIMES[:, None] / 15 + np.arange(4))


def noisy(truth):
    return truth + np.random.default_rng(0).normal(0, NOISE, truth.shape)


def rounded(values, step):
    return np.round(values / step) * step if step else values


def flags_of(values, forecasts, spreads=0.0, celsius=True):
    screen, noise, flags = SensorScreen.begin(values.shape[1]), np.full(values.shape[1], NOISE**2), []
    for row, forecast, spread in zip(values, forecasts, np.broadcast_to(spreads, values.shape), strict=True):
        found, screen = screen.judge(
            row, forecast, noise, spread.copy, [TEMPERATURE if celsius else UNKNOWN] * len(row)
        )
        flags.append(np.zeros(len(row), int) if found is None else found)
    return np.array(flags)


@pytest.mark.parametrize("step", [0, 0.01, 0.1 / 1.8, 0.0625, 0.25, 1])
@pytest.mark.parametrize("truth", [SWING, 20 + 0 * SWING, 20 + (SWING - 20) / 30], ids=["fast", "steady", "slow"])
def test_healthy_sensors_pass_however_coarse(truth, step):
    for values in (noisy(truth), truth):
        assert np.count_nonzero(flags_of(rounded(values, step), truth)) <= 2


def test_a_biased_model_costs_two_readings():
    flags = flags_of(noisy(SWING), SWING + 1 + 0.3 * np.sin(TIMES[:, None] / 9))
    assert (flags[:2] == SPIKE).all()
    assert not flags[2:].any()


@pytest.mark.parametrize(("height", "share"), [(10 * NOISE, 0.9), (5, 1)])
@pytest.mark.parametrize("bias", [0, 0.1])
def test_spikes_are_found_among_missing_readings(height, share, bias):
    rng = np.random.default_rng(1)
    missing, spikes = rng.random(SWING.shape) < 0.2, (rng.random(SWING.shape) < 0.02) & (TIMES[:, None] > 10)
    values = np.where(missing, np.nan, noisy(SWING) + height * spikes * rng.choice([-1, 1], SWING.shape))
    flags = flags_of(values, SWING - bias)
    far = np.abs(values - (SWING - bias)) > 6 * NOISE  # a spike that cancels a bias agrees with the forecast
    assert (flags[spikes & far] == SPIKE).mean() >= share
    assert not flags[10:][(~spikes | missing)[10:]].any()


def test_a_burst_on_every_channel_is_set_aside():
    values = noisy(SWING)
    values[100:102] += 40
    assert np.flatnonzero(flags_of(values, SWING).all(axis=1)).tolist() == [100, 101]


def test_a_wide_prior_does_not_blind_it_for_long():
    values, forecasts, spreads = noisy(SWING), SWING.copy(), np.zeros_like(SWING)
    forecasts[:2], spreads[:2] = forecasts[:2] + 5, 4**2
    values[6, 1] += 15 * NOISE
    assert np.argwhere(flags_of(values, forecasts, spreads)).tolist() == [[6, 1]]


def test_impossible_values_are_never_confirmed_as_a_change():
    values = noisy(SWING)
    values[100:150, 0], values[:5, 2] = np.linspace(-300, -400, 50), 1e200
    expected = np.zeros(values.shape, int)
    expected[100:150, 0] = expected[:5, 2] = IMPOSSIBLE
    with np.errstate(over="ignore", invalid="ignore"):
        np.testing.assert_array_equal(flags_of(values, SWING), expected)
    assert not flags_of(noisy(SWING) - 1000, SWING - 1000, celsius=False).any()


@pytest.mark.parametrize("step", [0, 0.0625])
@pytest.mark.parametrize(("since", "value"), [(0, None), (0, 0), (100, None), (100, 0), (100, 85)])
def test_a_stuck_sensor_is_found_and_released(since, value, step):
    values = rounded(noisy(SWING), step)
    values[since:310, 1] = values[since, 1] if value is None else value
    values[400, 1] += 1
    flags = flags_of(values, SWING)
    wrong = since + np.argmax(np.abs(values - SWING)[since:, 1] > 10 * NOISE)
    assert (flags[wrong + 1 : 310, 1] == STUCK).all()
    assert np.argwhere(flags[310:]).tolist() == [[90, 1]]
    assert not flags[:, [0, 2, 3]].any()


def test_a_frozen_logger_and_a_sensor_that_lost_its_noise_are_stuck():
    values = noisy(SWING)
    values[100:] = values[100]
    assert (flags_of(values, SWING)[110:] == STUCK).all()
    values = noisy(steady := 20 + 0 * SWING)
    values[100:, 0] = values[100, 0]
    assert (flags_of(values, steady)[110:] == [STUCK, 0, 0, 0]).all()


@pytest.mark.parametrize(("sensors", "step"), [(1, 0), (4, 0), (4, 0.0625)])
def test_a_logger_that_falls_to_one_value_is_stuck(sensors, step):
    values = rounded(noisy(SWING), step)[:, :sensors]
    values[100:] = 85
    assert flags_of(values, SWING[:, :sensors])[100:].all()


def test_a_real_step_to_a_new_plateau_is_not_stuck():
    steady = 20 + 0 * SWING
    truth = steady + (TIMES[:, None] >= 100) * [4, 5, 6, 7]
    for values in (truth, rounded(noisy(truth), 0.25)):
        assert np.flatnonzero(flags_of(values, steady).any(axis=1)).tolist() == [100, 101]


@pytest.mark.parametrize("look_ahead", [True, False])
def test_an_inputs_spike_is_told_from_its_step(look_ahead):
    values = noisy(SWING[:, 0] + 30 * (TIMES >= 200))
    values[[3, 100, 300, 301]] += 40, -5, 9000, 20
    screen, flags = InputScreen.begin(5), {}
    for time, value, following in zip(TIMES, values, np.append(values[1:], np.nan), strict=True):
        flags[time], screen = screen.judge(time, value, following if look_ahead else np.nan)
    expected = {3: SPIKE, 100: SPIKE, 300: IMPOSSIBLE, 301: SPIKE} | ({} if look_ahead else {200: SPIKE})
    assert {time: flag for time, flag in flags.items() if flag} == expected


@pytest.mark.parametrize("model_noise", [0, 0.05])
def test_a_heater_that_the_model_lacks_is_followed(model_noise):
    twin = rods.twin(120, source="3e6 * (1 + tanh(50 * (t - 60.5))) * exp(-(x - 0.024)**2 / 1e-5)")
    screened, plain = (
        ra.assimilate(rods.model(), twin.log, model_noise=model_noise, quality_control=on) for on in (True, False)
    )
    assert screened["sensor_flag"].sum("time").max() <= 2
    misses = [np.abs(run["sensor_mean"].values - twin.readings.to_numpy())[70:].mean() for run in (screened, plain)]
    assert misses[0] < 1.1 * misses[1]


@pytest.mark.slow
def test_faults_at_most_double_the_error_of_kappa():
    case = rods.case(
        time={"end": 60},
        sensors=dict.fromkeys(SENSORS),
        placement={"count": 8, "noise": NOISE},
        inputs={"end": None},
        boundaries={"xmin": {"temperature": "20 + 3 * sin(t / 4)"}},
    )
    model, faults = ra.build(case, jobs=1), ra.Truth(spikes=0.01, stuck=1, dropout=0.2)
    methods = {"screened": "etkf", "plain": ("etkf", {"quality_control": False})}
    clean = ra.compare(model, ["etkf"], repeats=12, jobs=1).table["parameter_error"].item()
    screened, plain = ra.compare(model, methods, repeats=12, truth=faults, jobs=1).table["parameter_error"]
    assert screened < 2 * clean < plain / 10


def test_readings_pass_when_it_is_the_forecast_that_jumps():
    values = rounded(noisy(20 + 0 * SWING), 0.01)
    assert not flags_of(values, 20 + 2.0 * (TIMES[:, None] > 100) + 0 * SWING).any()


def test_a_sensor_may_rest_at_the_freezing_point():
    cooling = 3 - TIMES[:, None] / 20 + 0 * SWING
    for level, stuck in ((0, False), (10, True)):
        values = noisy(cooling)
        values[:, 1] = np.maximum(values[:, 1], -0.1)
        assert (flags_of(values + level, cooling + level)[-1, 1] == STUCK) == stuck


def test_an_onset_that_the_model_lacks_is_kept_in_a_finished_log():
    log = rods.twin(80).log
    log.loc[40:, "a"] += 3 * np.sqrt(np.arange(1, 41))
    assert not ra.assimilate(rods.model(), log)["sensor_flag"].any()
    assert not ra.fit(rods.model(), log).runs[0]["sensor_flag"].any()


@pytest.mark.parametrize("height", [0.5, -0.5])
@pytest.mark.parametrize("slope", [0.5, -0.5])
def test_a_spike_on_a_steep_course_is_no_onset(slope, height):
    log = rods.twin(40, end=lambda t: 20 + slope * t).log
    log.loc[30, "a"] += height
    log.loc[31, "a"] = np.nan
    assert np.argwhere(ra.assimilate(rods.model(), log)["sensor_flag"].values).tolist() == [[30, 0]]
