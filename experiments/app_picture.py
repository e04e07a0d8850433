"""Take the README's picture of the page. Needs the `test` extra, and chromium on the PATH.

python -m experiments.app_picture docs/figures/app.jpg
"""

import argparse
import re
import shutil
import subprocess
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
# The page's command starts with this machine's paths to Python and to run.py.
_SHORTEN = "code => code.textContent = code.textContent.replace(/.*?(?= input=)/, 'python run.py')"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("picture", type=Path)
    arguments = parser.parse_args()
    command = [sys.executable, str(Path(__file__).parents[1] / "run.py"), "task=app", "task.port=0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, sync_playwright() as driver:
        try:
            assert server.stdout is not None
            (address,) = re.findall(r"http://\S+", server.stdout.readline())
            browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=_OFFLINE)
            page = browser.new_page(viewport={"width": 1200, "height": 860})
            page.set_default_timeout(300_000)
            page.goto(address)
            page.get_by_role("button", name="astronaut").click()
            page.wait_for_selector("#outcome")
            page.wait_for_selector("#progress", state="hidden")
            page.locator("#command").evaluate(_SHORTEN)
            page.screenshot(path=arguments.picture, full_page=True)
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
