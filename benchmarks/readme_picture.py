"""Draw docs/images/demo.png: the demo's field, and its conductivities as the readings come in."""

from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import romassim as ra
from romassim.examples import demo_case
from romassim.report.style import house_style

PATH = Path(__file__).parents[1] / "docs" / "images" / "demo.png"


def main() -> None:
    result = ra.compare(demo_case(), ["etkf"], repeats=1, truth=ra.Truth(converged=True), jobs=1)
    run, truth = result.runs["etkf"], result.truth.parameters
    with house_style():
        top, bottom = Figure((9, 5.1), layout="constrained").subfigures(2, height_ratios=[4, 3])
        field = ra.report.plot_field(run, ax=top.add_subplot())
        field.set_title(f"A power module's temperature, from {int((~run['held_out']).sum())} noisy sensors")
        for index, (name, ax) in enumerate(zip(truth, bottom.subplots(1, len(truth)), strict=True)):
            ra.report.plot_parameter(run, name, truth[name], ax=ax).set_ylabel("W/m/K")
            if index:
                ax.get_legend().remove()
        top.figure.savefig(PATH, dpi=130)
    Image.open(PATH).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(PATH, optimize=True)
    print(f"{PATH.name}: {PATH.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
