"""Take docs/images/live-page.png from `romassim demo --live`. It needs Playwright, and `chromium` on the PATH."""

import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[1] / "images" / "live-page.png"
SECONDS = 40  # by which the demo's load has had its peak
QUIET = ["gpu", "quic", "background-networking", "component-update", "sync"]


def screenshot(url: str) -> bytes:
    with sync_playwright() as driver:
        options = [f"--disable-{name}" for name in QUIET]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=options)
        page = browser.new_page(viewport={"width": 1280, "height": 1000})
        page.goto(url)
        page.wait_for_timeout(1000 * SECONDS)
        return page.screenshot()


if __name__ == "__main__":
    command = [sys.executable, "-m", "romassim", "demo", "--live", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
            picture = Image.open(io.BytesIO(screenshot(address))).convert("RGB")
        finally:
            demo.terminate()
    picture.quantize(255, Image.Quantize.MEDIANCUT, kmeans=1, dither=Image.Dither.NONE).save(PICTURE, optimize=True)
