"""Takes the manual's pictures of the app and of the getting-started page's runs, and prints what each command printed.

Give a folder in which that page has been followed, or nothing to follow it afresh.
"""

import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

ROOT = Path(__file__).parents[1]
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
# A page, the element that begins the picture, and its width and height.
PICTURES = {
    "report": ("before/report.html", "main", 1180, 690),
    "update": ("after/report.html", "#update", 1180, 640),
    "comparison": ("compared/comparison.html", "#targets", 1180, 390),
    "brief": ("after/exports/brief.html", "main", 860, 1380),
}


def take(runs: Path) -> None:
    with sync_playwright() as playwright:
        chromium = shutil.which(os.environ.get("CHROMIUM", "chromium"))
        browser = playwright.chromium.launch(executable_path=chromium, args=OFFLINE)
        for name, (file, first, width, height) in PICTURES.items():
            page = browser.new_page(viewport={"width": width, "height": height})
            page.goto((runs / file).resolve().as_uri())
            page.locator(first).evaluate("element => element.scrollIntoView()")
            page.screenshot(path=ROOT / "docs/pictures" / f"{name}.png")


def take_app() -> None:
    """A country's surveys, as the app shows them before a fit."""
    users = runpy.run_path(str(ROOT / "tests/app_users.py"))
    with (
        tempfile.TemporaryDirectory() as folder,
        users["serving"](folder) as (_, address),
        users["browsing"](address, 1180) as page,
    ):
        page.get_by_label("Country").select_option(label="Kenya")
        page.get_by_role("button", name="Start with this country").click()
        page.locator("svg.plot").first.wait_for()
        page.set_viewport_size({"width": 1180, "height": 600})
        page.screenshot(path=ROOT / "docs/pictures/app.png")


take_app()
if sys.argv[1:]:
    take(Path(sys.argv[1], "runs"))
else:
    with tempfile.TemporaryDirectory() as folder:
        reader = runpy.run_path(str(ROOT / "tests/following.py"))["Reader"](Path(sys.executable).parent, Path(folder))
        reader.follow(ROOT / "docs/guides/getting-started.md")
        print(*reader.printed.values(), sep="\n")
        take(Path(folder, "runs"))
