"""Feed `serve` through Mosquitto: hold a rate, and then kill the service and restart the broker on the way.

    python benchmarks/broker.py [--rate N] [--seconds N] [--kills N] [--restarts N]

--kills 0 leaves out the second part. It needs the `dev` extra and the program mosquitto,
which it starts on a free port of the loopback address.
"""

import argparse
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from kill_and_resume import write_problem
from local_plant import Broker, Logger, Service, ask, eventually, messages_of

import romassim as ra

BATCH = 5  # messages that are sent at once


def send_at(rate, logger, messages, pause):
    began = time.monotonic()
    for first in range(0, len(messages), BATCH):
        time.sleep(max(began + first / rate - time.monotonic(), 0))
        with pause:
            logger.send("readings", messages[first : first + BATCH])


def hold_rate(folder, messages, rate):
    """The unbroken run. It publishes every estimate, and is asked for all that an open page asks."""
    with Broker(folder) as broker, Logger(broker) as logger, Logger(broker, "estimates") as listener:
        options = ("--publish", broker.url("estimates"), "--checkpoint", "unbroken", "--out", "unbroken.nc")
        with Service(folder, "serve", "model.nc", broker.url("readings"), *options) as service:
            service.await_health(status="ok")
            process, began, samples = psutil.Process(service.process.pid), time.monotonic(), []
            work = sum(process.cpu_times()[:2])
            sender = threading.Thread(target=send_at, args=(rate, logger, messages, threading.Lock()), daemon=True)
            sender.start()
            while (cycles := service.get("health")["cycles"]) < len(messages):
                elapsed = time.monotonic() - began
                assert elapsed < 20 * len(messages) / rate + 60, "The service has stalled."
                samples.append((cycles, elapsed - cycles / rate, process.memory_info().rss / 1e6))
                for path in ("page/state", "page/field", "page/warnings"):
                    ask(service.url + path)
                time.sleep(1)
            seconds, work = time.monotonic() - began, sum(process.cpu_times()[:2]) - work
            eventually(lambda: len(listener.heard) == len(messages))
            service.stop()
    cycles, behind, memory = np.array(samples).T
    sixths = np.interp(np.arange(1, 7) / 6 * len(messages), cycles, memory)
    print(f"{len(messages):,} messages in {seconds:.1f} s, all published, for {work:.1f} s of processor time")
    print(f"Behind the logger by {np.median(behind):.1f} s in the median, and {behind.max():.1f} s at most")
    print("MB resident after each sixth:", ", ".join(f"{each:.1f}" for each in sixths))


def break_often(folder, messages, rate, kills, restarts, rng):
    """Each kill, and each restart of the broker, falls in the midst of a part of the stream."""
    parts = np.array_split(np.array(messages), kills + 1)
    restarted = set(np.linspace(0, kills, restarts).round().tolist())
    assert len(restarted) == restarts, "Give at most one restart more than there are kills."
    repeated = 0
    with Broker(folder) as broker, Logger(broker) as logger:
        command = ("serve", "model.nc", broker.url("readings"), "--checkpoint", "broken", "--out", "broken.nc")
        for number, part in enumerate(parts):
            with Service(folder, *command) as service:
                service.await_health(status="ok")
                pause = threading.Lock()
                sender = threading.Thread(target=send_at, args=(rate, logger, list(part), pause), daemon=True)
                sender.start()
                time.sleep(rng.uniform(0.05, 0.45) * len(part) / rate)
                if number in restarted:
                    with pause:  # a logger that went on would send its new messages ahead of those it must repeat
                        logger.await_broker()
                        broker.stop()
                        broker.start()
                    eventually(
                        lambda: b'romassim_connections_total{role="source"} 2' in ask(service.url + "metrics")[1]
                    )
                time.sleep(rng.uniform(0, 0.3) * len(part) / rate)
                health = service.get("health") if number < kills else service.await_health(600, cycles=len(messages))
                assert health["late"] == health["malformed"] == 0, service.errors
                repeated += health["repeated"]
                if number == kills:
                    service.stop()
            sender.join()
    return repeated


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"rate": 500, "seconds": 60, "kills": 20, "restarts": 5}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_problem(folder, options.rate * options.seconds, rng)
        messages = messages_of(ra.read_log(folder / "log.csv"))
        hold_rate(folder, messages, options.rate)
        if not options.kills:
            return
        repeated = break_often(folder, messages, options.rate, options.kills, options.restarts, rng)
        unbroken, broken = (ra.load_run(folder / f"{run}.nc").assign_attrs(seconds=0) for run in ("unbroken", "broken"))
        xr.testing.assert_identical(unbroken, broken)
        print(
            f"{options.kills} kills and {options.restarts} restarts of the broker in {broken.sizes['time']:,} cycles: "
            f"all {len(broken.variables)} variables equal. {repeated} messages came again."
        )


if __name__ == "__main__":
    main()
