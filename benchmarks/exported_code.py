"""The exported C filters of the brass rod and the demo: the time of a step and an update, and the bytes. Needs gcc."""

import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import case, print_table

import romassim as ra
from romassim.examples import demo_case

MAIN = """
#include <stdio.h>
#include <time.h>
#include "part.h"

int main(void)
{
    static part_state state;
    part_real inputs[PART_INPUTS] = {0}, readings[PART_READINGS] = {0};
    part_init(&state, inputs);
    const clock_t began = clock();
    for (int k = 0; k < 1000000; k++) {
        inputs[0] = readings[0] = (part_real)(k % 7);
        part_step(&state, inputs, PART_STEP);
        part_update(&state, readings);
    }
    printf("%d %.2f %zu", PART_MODES, (double)(clock() - began) / CLOCKS_PER_SEC, sizeof state);
    return state.outputs[0] != state.outputs[0];
}
"""


def rows(folder: Path) -> Iterator[list[object]]:
    def output_of(*command: str) -> str:
        return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout

    (folder / "main.c").write_text(MAIN)
    for name, subject in {"the brass rod": case("brass-rod"), "the demo": demo_case()}.items():
        model = ra.build(subject, jobs=1)
        for precision in ("double", "single"):
            ra.export_model(model, folder / "part.c", precision=precision)
            output_of("gcc", "-std=c99", "-O2", "-c", "part.c")
            output_of("gcc", "-O2", "main.c", "part.o", "-o", "timed")
            modes, microseconds, state = output_of("./timed").split()
            yield [name, modes, precision, microseconds, output_of("size", "part.o").split()[-3], state]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            ["model", "modes", "precision", "µs", "bytes of code and constants", "of state"], rows(Path(scratch))
        )
