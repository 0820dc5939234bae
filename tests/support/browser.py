"""Headless Chromium that can reach loopback and nothing else."""

import shutil
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
_FLAGS = [
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--disable-gpu",
]


def loopback_only():
    """Return a command prefix that leaves no route out, where the system allows that; the flags hold either way."""
    for options in ("-n", "-rn"):
        prefix = ["unshare", options, "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
        if shutil.which("unshare") and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    return []


@contextmanager
def browser_page():
    """Yield a page, and the list of outside addresses that it asks for and is denied."""
    from playwright.sync_api import sync_playwright

    denied = []

    def is_outside(url):
        return urlsplit(url).scheme.startswith("http") and urlsplit(url).hostname != "127.0.0.1"

    def deny(route):
        denied.append(route.request.url)
        route.abort()

    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=CHROMIUM, args=_FLAGS) as browser:
        page = browser.new_page(viewport={"width": 1500, "height": 950})
        page.set_default_timeout(120_000)
        page.route(is_outside, deny)
        yield page, denied
