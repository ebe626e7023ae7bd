"""Start a service, feed it as a logger would, and ask it for an estimate and a forecast. It needs the serve extra."""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import romassim as ra

case = ra.Case.from_dict(
    {
        "mesh": {"box": [[0, 0.04]], "cells": [20]},
        "time": {"step": 1, "end": 60},
        "parameters": {"kappa": {"median": 80, "log_std": 0.4}},
        "inputs": {"heater": {"column": "heater", "range": [20, 80]}},
        "materials": {"rod": {"conductivity": "kappa", "heat_capacity": 3e6}},
        "boundaries": {"xmin": {"temperature": "heater"}},
        "initial": {"mean": 20},
        "sensors": {"near": {"at": [0.01], "noise": 0.02}, "far": {"at": [0.03], "noise": 0.02}},
        "watch": {"tip": {"at": [0.04], "above": 60}},
        "reduction": {"training": 12, "validation": 4},
    }
)
model = ra.build(case)
log = ra.simulate(model, {"kappa": 110}, {"heater": lambda t: 20 + t / 3}).log


def ask(url, plan=None):
    direct = build_opener(ProxyHandler({}))  # the service is on this machine
    with direct.open(url, plan and json.dumps(plan).encode()) as answer:
        return json.load(answer)


with tempfile.TemporaryDirectory() as folder:
    model.save(path := Path(folder, "model.nc"))
    command = [sys.executable, "-m", "romassim", "serve", path, "-", "--port", "0"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as service:
        try:
            url = re.search(r"http\S+", service.stdout.readline())[0]
            print(log.to_csv(), end="", file=service.stdin, flush=True)
            while ask(url + "health")["cycles"] < len(log):
                time.sleep(0.1)
            now = ask(url + "estimate")
            tip = ask(url + "forecast", {"time": [60, 70, 120], "heater": [40, 80, 80]})["watch"]["tip"]
        finally:
            service.terminate()

print(f"At {now['time']:g} s the tip is at {now['watch']['tip']['estimate']:.1f} °C.")
print(f"With the heater at 80 °C, it passes 60 °C at {tip['passes']['estimate']:.1f} s.")

assert tip["probability"] > 0.99
