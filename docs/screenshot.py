"""Save the top of a report as the manual's picture: `python docs/screenshot.py REPORT.html`. It needs chromium."""

import io
import shutil
import sys
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

_NO_NETWORK = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"]


def main(report: str) -> None:
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_NO_NETWORK)
        page = browser.new_page(offline=True, viewport={"width": 1000, "height": 640})
        page.goto(Path(report).resolve().as_uri())
        picture = Image.open(io.BytesIO(page.screenshot()))
    picture.convert("RGB").quantize(128).save(Path(__file__).parent / "images" / "report.png", optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
