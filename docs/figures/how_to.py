"""Draw the pictures of the tutorial and the how-to pages into docs/images, from the cases that those pages show."""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import romassim as ra
from romassim.report.style import house_style

DOCS = Path(__file__).resolve().parents[1]
STARTERS = Path(ra.__file__).parent / "examples"
ROD_TRUTH = {"kappa": 115, "h": 12}


def save_files_of(page: str) -> None:
    """Write the files that a page asks its reader to save."""
    text = (DOCS / page).read_text(encoding="utf-8")
    for name, contents in re.findall(r'```\w+ title="(.+?)"\n(.*?)```', text, re.DOTALL):
        Path(name).write_text(contents, encoding="utf-8")


@contextmanager
def picture(name: str, width: float = 9, height: float = 3, **sharing: Any) -> Iterator[Any]:
    """Yields two axes side by side, and then saves them as a small PNG file."""
    figure, path = Figure((width, height), layout="constrained"), DOCS / "images" / f"{name}.png"
    yield figure.subplots(1, 2, **sharing)
    figure.savefig(path, dpi=110)
    Image.open(path).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)
    print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


def rod() -> None:
    case = ra.load_case(STARTERS / "rod.toml")
    log = ra.simulate(case, ROD_TRUTH).log
    fitted, filtered = ra.fit(case, log).runs[0], ra.assimilate(case, log)
    with picture("tutorial-rod") as (left, right):
        ra.report.plot_history(fitted, ax=left)
        ra.report.plot_sensor(fitted, "check", residual=True, ax=right)
    with picture("how-to-figures") as (left, right):
        ra.report.plot_field(filtered, time=90, ax=left)
        ra.report.plot_parameter(filtered, "kappa", truth=ROD_TRUTH["kappa"], ax=right)


def bracket() -> None:
    save_files_of("tutorial.md")
    shutil.copy(DOCS.parent / "tests/data/bracket.msh", ".")
    case = ra.load_case("bracket.toml")
    run = ra.fit(case, ra.read_log("logger.csv", case.log)).runs[0]
    with picture("tutorial-bracket", width_ratios=[3, 2]) as (left, right):
        ra.report.plot_field(run, time=120, ax=left)
        ra.report.plot_sensor(run, "check", ax=right)


def lagging_sensor() -> None:
    case = ra.load_case(STARTERS / "rod.toml")
    log = ra.simulate(case.updated(sensors={"near": {"time_constant": 8}}), ROD_TRUTH).log
    mended = case.updated(
        parameters={"lag_near": {"median": 8, "log_std": 0.5}}, sensors={"near": {"time_constant": "lag_near"}}
    )
    with picture("how-to-diagnose", sharey=True) as (left, right):
        # The axes share a scale, which the one that is drawn last sets.
        for ax, version, title in [(right, mended, "With the lag"), (left, case, "The case as it was")]:
            ra.report.plot_sensor(ra.fit(version, log).runs[0], "near", residual=True, ax=ax).set_title(title)


def forecast() -> None:
    save_files_of("how-to/forecasts.md")
    case = ra.load_case("block.toml")
    fitted = ra.fit(case, ra.simulate(case, {"k": 1.8}, {"load": 2e5}).log)
    future = ra.forecast(fitted, ra.read_log("plan.csv"))
    with picture("how-to-forecast", sharey=True) as (left, right):
        ra.report.plot_watch(future, ax=right).set_title("The core under the plan")
        ra.report.plot_watch(fitted.runs[0], ax=left).set_title("The core so far")
        left.set_ylim(18, 80)


def history_and_map() -> None:
    text = (DOCS / "how-to/unknowns.md").read_text(encoding="utf-8")
    history, field = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    page: dict[str, Any] = {}
    with picture("how-to-unknowns") as (left, right):
        exec(history, page)
        flux = np.interp(page["run"]["time"], [10, 40, 70], [0, 8e4, 0])
        ra.report.plot_input(page["run"], "q", truth=flux, ax=left)
        exec(field, page)
        x = page["run"]["node_position"].values[:, 0]
        ra.report.plot_map(page["run"], "kappa", truth=15 - 6 * np.exp(-(((x - 0.06) / 0.02) ** 2)), ax=right)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder), house_style():
        for draw in [rod, bracket, lagging_sensor, forecast, history_and_map]:
            draw()
