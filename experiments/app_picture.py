"""Take the README's picture of the page. Needs the `test` extra, and chromium on the PATH.

python -m experiments.app_picture docs/figures/app.jpg
"""

import argparse
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

_PREVIEWS_MS = 15_000  # the other candidates come one by one, and their number varies


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", type=Path)
    parser.add_argument("--narrow", type=Path, help="also take one of a phone's window")
    arguments = parser.parse_args()
    command = [sys.executable, str(Path(__file__).parents[1] / "run.py"), "task=app", "task.port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            assert server.stdout is not None
            (address,) = re.findall(r"http://\S+", server.stdout.readline())
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1180, "height": 860})
            page.set_default_timeout(300_000)
            page.goto(address)
            page.get_by_role("button", name="astronaut").click()
            page.get_by_role("button", name="Candidate 1").wait_for()
            page.wait_for_timeout(_PREVIEWS_MS)
            page.wait_for_selector("#progress", state="hidden")
            page.screenshot(path=arguments.picture)
            if arguments.narrow:
                page.set_viewport_size({"width": 390, "height": 800})
                page.screenshot(path=arguments.narrow, full_page=True)
        finally:
            server.send_signal(signal.SIGINT)


if __name__ == "__main__":
    main()
