"""`Fit`: what `fit` returns."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from romassim.core.statespace import StateSpace
from romassim.core.text.formatting import bracketed, series
from romassim.diagnosis.causes import Diagnosis
from romassim.diagnosis.run_causes import screening_of, with_causes
from romassim.io.stored.runs import findings_of
from romassim.model.model import Model
from romassim.results.summary import summary


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of `fit`.

    runs: a run for each log, with the joint estimate. `field`, `write_report` and `export` take them.
    model: the model that was fitted. For a case, it is the one that was built.
    parameters: by name, the `estimate` and the `lower` and `upper` ends of the 95% interval.
    outputs: the same for the case's `[outputs]`.
    budget: a DataFrame of each source's share of each interval, with a row for each parameter and output.
    experiments: for each log, its name as `log`, the number of `readings` used, and its own `parameters`.
    correlation: a DataFrame of the parameters' correlations.
    log_likelihood: the logarithm of the readings' probability density under the model and its priors. Of two cases
        that use the same readings, the one with the higher value explains them better.
    warnings: sentences on what is wrong. With several logs, one that concerns only some starts with the log's name.
    causes: where it warns of a misfit, a DataFrame of what might explain that, as from `diagnose` but without refits.
        It is worked out when it is first shown.
    """

    runs: list[xr.Dataset]
    model: Model | StateSpace

    @property
    def parameters(self) -> dict[str, dict[str, float]]:
        return summary(self.runs[0])["parameters"]

    @property
    def outputs(self) -> dict[str, dict[str, float]]:
        return summary(self.runs[0])["outputs"]

    @property
    def budget(self) -> pd.DataFrame:
        return pd.DataFrame.from_dict(summary(self.runs[0])["budget"], orient="index")

    @property
    def experiments(self) -> list[dict[str, Any]]:
        return json.loads(self.runs[0].attrs["experiments"])

    @property
    def correlation(self) -> pd.DataFrame:
        names = self.runs[0]["parameter"].values
        return pd.DataFrame(self.runs[0]["parameter_correlation"].values, names, names)

    @property
    def log_likelihood(self) -> float:
        return float(self.runs[0].attrs["log_likelihood"])

    @property
    def warnings(self) -> list[str]:
        return list(self._remarks("warnings").values())

    @property
    def causes(self) -> pd.DataFrame:
        return self._screening.table()

    @property
    def runs_with_causes(self) -> list[xr.Dataset]:
        """The `runs` with the `causes`, and with the residuals before and after the first, which a report shows."""
        return [with_causes(run, self._screening, number) for number, run in enumerate(self.runs)]

    @cached_property
    def _screening(self) -> Diagnosis:
        return screening_of(self.runs, self.model)

    def summary(self, causes: bool = True) -> dict[str, Any]:
        """Returns the answer as a dictionary, as in `romassim fit --json`.

        causes: whether to screen the causes of a misfit. False leaves those keys empty.

        It has the keys of `ra.summary`, and `experiments` and `log_likelihood`. The figures by sensor are the first
        log's; each of the `experiments` has its own. `causes` come with their `cause_notes`, and with the `residuals`:
        each sensor's RMS miss `before` and `after` the first cause.
        """
        screening = self._screening if causes else Diagnosis()
        summaries = [summary(run) for run in self.runs]
        by_sensor = ("free_run", "held_out", "offsets", "positions", "gains", "set_aside", "histories")
        return summaries[0] | {
            "cycles": sum(each["cycles"] for each in summaries),
            "warnings": self.warnings,
            "findings": self._findings(),
            "notes": list(self._remarks("notes").values()),
            "experiments": [
                own | {key: each[key] for key in by_sensor}
                for own, each in zip(self.experiments, summaries, strict=True)
            ],
            "log_likelihood": self.log_likelihood,
            "causes": screening.records(),
            "cause_notes": screening.notes,
            "residuals": screening.residuals(self.runs[0]["sensor"].values.tolist()),
        }

    def _findings(self) -> list[dict[str, str]]:
        by_text = {finding["text"]: finding for run in self.runs for finding in findings_of(run)}
        return [by_text[text] | {"text": shown} for text, shown in self._remarks("warnings").items()]

    def _remarks(self, kind: str) -> dict[str, str]:
        """How each text is shown: first those that all runs share, then the others after the names of their logs."""
        logs: dict[str, list[str]] = {}
        for own, run in zip(self.experiments, self.runs, strict=True):
            for text in json.loads(run.attrs[kind]):
                logs.setdefault(text, []).append(own["log"])
        shared = {text: text for text, names in logs.items() if len(names) >= len(self.runs)}
        return shared | {text: f"{series(names)}: {text}" for text, names in logs.items() if text not in shared}

    def __repr__(self) -> str:
        figures = [f"{name} = {bracketed(**each)}" for name, each in self.parameters.items()]
        figures.append(f"{len(self.warnings)} warnings")
        figures += [f"perhaps {cause.text}" for cause in self._screening.causes[:1]]
        return f"Fit({', '.join(figures)})"
