"""Each how-to page, followed from top to bottom in an empty folder, as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from test_examples import assert_shows, blocks_of, for_each


@pytest.mark.slow
@for_each("docs/how-to/*.md")
def test_page(path, tmp_path):
    """A block with a title is saved, and run if it is Python. A `text` block is what the block before it prints."""
    printed = ""
    for block in blocks_of(path):
        if title := re.search(r'title="(.+)"', block.info):
            (tmp_path / title[1]).write_text(block.text, encoding="utf-8")
            if title[1].endswith(".py"):
                printed = run_shell(f"python {title[1]}", tmp_path)
        elif block.info == "sh":
            printed = run_shell(block.text, tmp_path)
        elif block.info == "text":
            assert_shows(printed, block.text)


def run_shell(script, folder):
    search_path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", script],
        cwd=folder,
        env={**os.environ, "PATH": search_path, "MPLBACKEND": "agg"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
