"""`export`, where its file is a model."""

import warnings
from pathlib import Path
from typing import Any

import romassim as ra
from romassim.cli.options import assignments
from romassim.cli.printing import print_json, print_remarks, say
from romassim.cli.reading import read_run
from romassim.cli.saving import check_outputs


def export_model(
    file: Path, out: Path, settings: list[str] | None, run: Path | None, json: bool, **options: Any
) -> None:
    from romassim.exporting.export_model import files_beside

    check_outputs(files_beside(out), [file, run])
    model, values = ra.load_model(file), assignments(settings)
    if "model_noise" not in (*model.parameter_names, *model.data.inputs):
        options["model_noise"] = values.pop("model_noise", None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        files = ra.export_model(model, out, values, run=None if run is None else read_run(run), **options)
    notes = [str(each.message) for each in caught if each.category is UserWarning]
    if json:
        return print_json({"files": list(map(str, files)), "notes": notes})
    say(*(f"Wrote {path}." for path in files))
    return print_remarks([], notes)
