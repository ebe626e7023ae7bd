"""A bar of two materials, and logs of it with something that its case lacks."""

import tomllib
from functools import cache

import numpy as np

import romassim as ra

BAR = """
mesh = { box = [[0, 0.1]], cells = [12], order = 2 }
time = { step = 5, end = 500, scheme = "sdirk2" }
inputs = { P = { column = "P", range = [0, 1] } }
initial = { mean = 20 }
parameters = { k = { median = 60, log_std = 0.25 } }
reduction = { training = 4, validation = 2 }
[materials]
front = { conductivity = "k", heat_capacity = 2.5e6 }
back = { box = [[0.05, 0.1]], conductivity = 120, heat_capacity = 2e6 }
[boundaries]
xmin = { flux = "2e4 * P" }
xmax = { htc = 400, ambient = 20 }
[sensors.string]
at = [[0.01], [0.035], [0.06], [0.09]]
columns = ["a", "b", "c", "d"]
noise = 0.03
"""


def heater(t, period=250):
    return float(np.clip(2 * np.sin(2 * np.pi * max(t - 20, 0) / period), 0, 1))


def bar(appended=""):
    return ra.Case.from_dict(tomllib.loads(BAR + appended))


@cache
def bar_model():
    return ra.build(bar(), jobs=1)


def bar_log(seed=0, period=250, **tables):
    """The truth has half the cells' size and half the step."""
    truth = bar().updated(mesh={"cells": [24]}, time={"step": 2.5}).updated(**tables)
    return ra.simulate(truth, {"k": 66}, {"P": lambda t: heater(t, period)}, seed=seed).log.iloc[::2]


def misfit_of(fitted):
    """The mean square of the misses beyond the noise, in units of that noise."""
    free_run = fitted.summary(causes=False)["free_run"].values()
    return sum((each["misfit"] / each["noise"]) ** 2 - 1 for each in free_run)


def named(causes, count=1):
    return list(zip(causes["kind"], causes["where"], strict=True))[:count]
