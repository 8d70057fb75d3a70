"""Says how large a report is, and how long Chromium takes to open it and show its summary."""

import shutil
import sys
import time
from pathlib import Path

from playwright.sync_api import sync_playwright


def main(report: Path, subject: str) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        began = time.perf_counter()
        page.goto(report.absolute().as_uri())
        page.wait_for_selector("html.ready")
        seconds = time.perf_counter() - began
    print(f"The report on {subject} has {report.stat().st_size / 1e6:.1f} MB, and opens in {seconds:.1f} s.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
