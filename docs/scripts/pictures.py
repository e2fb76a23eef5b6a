"""Remake the pictures of the report and the tutorials' quoted output: `python -m docs.scripts.pictures`."""

from __future__ import annotations

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from docs.scripts import tutorials

FOLDER = tutorials.ROOT / "docs" / "pictures"
# The part of the report that each picture starts from, and its height in pixels.
VIEWS = {
    "demo": ("body", 560),
    "registers": ("body", 560),
    "casualties": ("#model", 560),
    "census": ("#survey", 560),
}
_WIDTH, _SCALE, _COLOURS = 900, 1.5, 64
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def make_report(name: str, folder: Path) -> Path:
    if name == "demo":
        command = [sys.executable, "-m", "pipelines", "demo", "--out", str(folder)]
        subprocess.run(command, cwd=tutorials.ROOT, check=True, stdout=subprocess.DEVNULL)
    else:
        page = tutorials.PAGES / f"{name}.md"
        page.write_text(tutorials.follow(page, folder), encoding="utf-8")
    (report,) = folder.rglob("report.html")
    return report


def photograph(page: Page, report: Path, name: str) -> None:
    selector, height = VIEWS[name]
    page.goto(report.as_uri())
    top = page.locator(selector).evaluate("part => part.getBoundingClientRect().top + scrollY")
    shot = page.screenshot(full_page=True, clip={"x": 0, "y": top, "width": _WIDTH, "height": height})
    picture = Image.open(io.BytesIO(shot)).convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    picture.save(FOLDER / f"{name}.png", optimize=True)


def main() -> None:
    if (chromium := shutil.which("chromium")) is None:
        sys.exit("the pictures need chromium on the PATH")
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_OFFLINE)
        page = browser.new_page(viewport={"width": _WIDTH, "height": 800}, device_scale_factor=_SCALE)
        for name in VIEWS:
            with tempfile.TemporaryDirectory() as folder:
                photograph(page, make_report(name, Path(folder)), name)


if __name__ == "__main__":
    main()
