"""What the filter's thread pins up for the others to read. No reader takes a lock that the filter waits for."""

import copy
import json
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from romassim.core.text.formatting import printable
from romassim.diagnostics.innovations import Z95
from romassim.online.checkpoint.state import SavedTracker
from romassim.online.estimate import Estimate
from romassim.online.tracker import Tracker
from romassim.service.mqtt.publisher import Publisher
from romassim.service.mqtt.subscriber import Subscriber

DROPPED = ("late", "repeated", "malformed")
_MOST_POINTS, _POINTS_A_SECOND = 400, 10  # of the page's charts
_MOST_CHARTS = 24  # of each kind
_MOST_NOTES = 20
_MOST_DROPPED_IN_A_ROW = 20


@dataclass(frozen=True)
class Snapshot:
    """A tracker between two cycles. Nothing in it changes afterwards."""

    line: dict[str, Any]  # as `--follow` prints it
    saved: SavedTracker  # without the history
    taken: float  # on the monotonic clock

    @property
    def cycles(self) -> int:
        return self.saved.totals.count


class Board:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self.started = time.time()  # by which a page knows that the service is a new one
        self.latest: Snapshot | None = None
        self.dropped = Counter(dict.fromkeys(DROPPED, 0))
        self.set_aside: Counter[tuple[str, str]] = Counter()  # by the name and the reason
        self.points: deque[dict[str, Any]] = deque(maxlen=_MOST_POINTS)
        self.notes: deque[str] = deque(maxlen=_MOST_NOTES)
        self.has_ended = False
        self.subscriber: Subscriber | None = None
        self.publisher: Publisher | None = None
        self._next_point = 0.0

    def tell(self, note: str) -> None:
        self.notes.append(printable(note))
        self._tell(note)

    def post(self, estimate: Estimate, tracker: Tracker) -> None:
        """Take each estimate in turn. They come in bursts, and the tracker stands at the last of each."""
        self.set_aside.update(estimate.set_aside.items())
        is_latest, is_charted = estimate.time == tracker.time, self._takes_point()
        if not (is_latest or is_charted or self.publisher):
            return
        line = estimate.to_dict()
        if self.publisher:
            self.publisher.send(as_json(line))
        if is_charted:
            self.points.append(_point(line, estimate))
        if is_latest:
            self.pin(line, tracker)

    def pin(self, line: dict[str, Any], tracker: Tracker) -> None:
        saved = tracker.saved()
        saved = replace(saved, totals=copy.deepcopy(saved.totals), history=None, frames={}, notes=[])
        self.latest = Snapshot(line, saved, time.monotonic())

    def faults(self) -> list[str]:
        """Why the service is not doing its job; empty if it is."""
        found = ["The source has ended."] if self.has_ended else []
        if self.subscriber and not (self.subscriber.is_connected and self.subscriber.is_subscribed):
            found.append("There is no connection to the source's broker.")
        if self.subscriber and (count := self.subscriber.dropped_in_a_row) >= _MOST_DROPPED_IN_A_ROW:
            found.append(f"The last {count:,} messages were late or malformed. Check the logger's clock and its keys.")
        if self.publisher and not self.publisher.is_connected:
            found.append("There is no connection to the broker that takes the estimates.")
        return found

    def health(self) -> dict[str, Any]:
        latest, faults = self.latest, self.faults()
        return {
            "status": "degraded" if faults else "ok",
            "faults": faults,
            "cycles": latest.cycles if latest else 0,
            "time": latest and latest.line["time"],
            "age": latest and round(time.monotonic() - latest.taken, 3),
            **{kind: self.dropped[kind] for kind in DROPPED},
        }

    def _takes_point(self) -> bool:
        """Every row of a slow stream or a short backlog is charted, and a sample of a fast stream's."""
        now = time.monotonic()
        if self._next_point > now:
            return False
        self._next_point = max(self._next_point, now - _MOST_POINTS / _POINTS_A_SECOND) + 1 / _POINTS_A_SECOND
        return True


def as_json(value: Any) -> str:
    """With null for NaN and infinity, which JSON lacks."""
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))


def _point(line: dict[str, Any], estimate: Estimate) -> dict[str, Any]:
    """Each quantity's estimate and band. A sensor has its reading too, and whether that was set aside."""
    point: dict[str, Any] = {"time": line["time"]}
    for kind in ("watch", "parameters", "outputs", "inputs", "lumps"):
        first = list(line.get(kind, {}).items())[:_MOST_CHARTS]
        point[kind] = [[name, ends["estimate"], ends["lower"], ends["upper"]] for name, ends in first]
    sensors = zip(line["sensors"].items(), estimate.sensor_observed[:_MOST_CHARTS].tolist(), strict=False)
    point["sensors"] = []
    for (name, each), reading in sensors:
        mean, margin = each["mean"], Z95 * each["std"]
        point["sensors"].append([name, mean, mean - margin, mean + margin, reading, name in line["set_aside"]])
    return point
