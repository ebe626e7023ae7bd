import pickle

import numpy as np
from heat_cases import rod

import romassim as ra
from romassim.core.progress import silent
from romassim.io.stored.fingerprint import fingerprint
from romassim.offline.for_logs import build_for_logs


def test_a_fits_model_is_finished_when_it_is_first_used(tmp_path):
    case = rod(reduction={"training": 5, "validation": 4}, assimilation={"discretisation_error": True})
    log = ra.simulate(case).log
    result = ra.fit(case, log, jobs=1)
    assert "data" not in vars(result.model) and result.model.for_fit.data.bound is None
    whole, _ = next(build_for_logs(case, [log], 1, silent))
    result.model.save(tmp_path / "model.nc")
    for model in (result.model, pickle.loads(pickle.dumps(result)).model, ra.load_model(tmp_path / "model.nc")):
        assert fingerprint(model.data) == fingerprint(whole.data)
    assert result.model.report["validation"] == whole.report["validation"]
    np.testing.assert_array_equal(result.model.for_fit.basis, whole.basis)
    assert fingerprint(result.model.for_fit.data.error) == fingerprint(whole.data.error)
