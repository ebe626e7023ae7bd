import subprocess
import sys

from cli.tiny_case import CASE

PROGRAM = """
import sys
from romassim.cli import main
try:
    main()
finally:
    print(*(name for name, module in sys.modules.items() if module))
"""


def test_a_small_fit_imports_no_library_that_it_has_no_use_for(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "log.csv").write_text("time,T\n" + "".join(f"{t},{t + 0.1 * (-1) ** t}\n" for t in range(11)))
    command = [sys.executable, "-c", PROGRAM, "fit", "case.toml", "log.csv", "--jobs", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    loaded = set(done.stdout.splitlines()[-1].split())
    assert "95% interval" in done.stdout and "xarray" in loaded
    unused = {"dask", "h5py", "joblib", "matplotlib", "meshio", "scipy.interpolate", "scipy.signal", "scipy.stats"}
    assert not loaded & unused
