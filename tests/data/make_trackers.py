"""Write trackers-N.zip: a saved tracker for every method in the present format, and what each gives when it goes on.

They track the model and the log in checkpoint-1/. An archive that exists is never rewritten.
"""

import json
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest.mock import patch

import romassim as ra
from romassim.io.stored.records import VERSION
from romassim.methods import history
from romassim.methods.registry import METHODS

sys.path.insert(0, str(Path(__file__).parents[1]))
import saved_runs


def main():
    archive = Path(__file__).with_name(f"trackers-{VERSION}.zip")
    with tempfile.TemporaryDirectory() as name, zipfile.ZipFile(archive, "x", zipfile.ZIP_LZMA) as packed:
        folder, expected = Path(name), {}
        for label in [*METHODS, *saved_runs.OTHERS]:
            model, log, method, options = saved_runs.setting(label)
            tracker = ra.Tracker(model, method, history=True, jobs=1, **options)
            tracker.feed(log.iloc[: saved_runs.CUT])
            tracker.save(folder / f"{label}.tracker")
            tracker.feed(log.iloc[saved_runs.CUT :])
            expected[label] = saved_runs.outcome(tracker.run())
        with patch.object(history, "_PAGE", 4):  # so that a smoother's pages reach the checkpoint's history
            model, log, method, options = saved_runs.setting("rts")
            ra.assimilate(model, log.iloc[: saved_runs.CUT], method, checkpoint=folder / "rts", **options)
        (folder / "expected.json").write_text(json.dumps(expected))
        for path in sorted(filter(Path.is_file, folder.rglob("*"))):
            packed.write(path, path.relative_to(folder))


if __name__ == "__main__":
    main()
