"""Write checkpoint-N/: a saved tracker and a checkpoint in the present format, with their model and log.

Once a release has written a format, its folder stays as it is: every later release must go on from it.
"""

import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np

import romassim as ra
from romassim.io.stored.records import VERSION
from romassim.online.checkpoint import store as checkpoint

sys.path.insert(0, str(Path(__file__).parents[1]))
import rods


def main():
    folder = Path(__file__).parent / f"checkpoint-{VERSION}"
    shutil.rmtree(folder, ignore_errors=True)
    ra.build(rods.case(reduction={"modes": 5}, assimilation={"members": 12}), jobs=1).save(folder / "model.nc")
    log = rods.twin(30).log.round(4)
    log.loc[18:21, "T_end"] = np.nan
    log.loc[19, "b"] += 5
    log.to_csv(folder / "log.csv")

    model, log = ra.load_model(folder / "model.nc"), ra.read_log(folder / "log.csv")
    tracker = ra.Tracker(model, history=True)
    tracker.feed(log.iloc[:20])
    tracker.save(folder / "rod.tracker")
    with patch.object(checkpoint, "_SEGMENT_BYTES", 3000):  # rows in the history as well as in the state
        for rows in (17, 20):
            ra.assimilate(model, log.iloc[:rows], checkpoint=folder / "checkpoint")
    (folder / "checkpoint/previous.ckpt").unlink()


if __name__ == "__main__":
    main()
