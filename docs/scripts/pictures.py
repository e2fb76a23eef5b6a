"""Remake the pictures of the report and the tutorials' quoted output: `python -m docs.scripts.pictures`."""

from __future__ import annotations

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageOps
from playwright.sync_api import Page, sync_playwright

from docs.scripts import tutorials

FOLDER = tutorials.ROOT / "docs" / "pictures"
# Each picture has panels side by side. A panel is what lies around the first element of each selector.
VIEWS = {
    "demo": [["header p", "#verdict"], ["#strata figure svg"]],
    "registers": [["header p", "#verdict"]],
    "casualties": [["#estimators", "#estimators ~ figure"]],
    "census": [["#survey h2", "#strata figure"]],
}
_WIDTH, _MARGIN, _SCALE, _COLOURS = 900, 12, 1.25, 128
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
    page.goto(report.as_uri())
    first, *others = (_panel(page, selectors) for selectors in VIEWS[name])
    panels = [first, *(ImageOps.contain(panel, (first.width * 3 // 4, first.height)) for panel in others)]
    picture, left = Image.new("RGB", (sum(each.width for each in panels), first.height), "white"), 0
    for panel in panels:
        picture.paste(panel, (left, (first.height - panel.height) // 2))
        left += panel.width
    picture.quantize(_COLOURS, Image.Quantize.MAXCOVERAGE).save(FOLDER / f"{name}.png", optimize=True)


def _panel(page: Page, selectors: list[str]) -> Image.Image:
    boxes = [page.locator(each).first.evaluate("part => part.getBoundingClientRect()") for each in selectors]
    x, y = (min(box[side] for box in boxes) - _MARGIN for side in ("left", "top"))
    right, bottom = (max(box[side] for box in boxes) + _MARGIN for side in ("right", "bottom"))
    shot = page.screenshot(full_page=True, clip={"x": x, "y": y, "width": right - x, "height": bottom - y})
    return Image.open(io.BytesIO(shot)).convert("RGB")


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
