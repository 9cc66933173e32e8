"""Screenshots of a local page by the browsers that are installed, with their networking off."""

import json
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from cuemark import CuemarkError

_SECONDS = 180
CHROMIUM_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
_FIREFOX_OFF = """
    javascript.enabled app.normandy.enabled app.update.auto browser.region.update.enabled
    browser.safebrowsing.malware.enabled browser.safebrowsing.phishing.enabled
    browser.safebrowsing.downloads.enabled browser.safebrowsing.blockedURIs.enabled
    datareporting.healthreport.uploadEnabled datareporting.policy.dataSubmissionEnabled
    datareporting.usage.uploadEnabled dom.push.connection.enabled extensions.update.enabled
    extensions.systemAddon.update.enabled media.gmp-manager.updateEnabled
    network.captive-portal-service.enabled network.connectivity-service.enabled network.preconnect
    network.prefetch-next toolkit.telemetry.enabled toolkit.telemetry.unified
    dom.ipc.processPrelaunch.enabled browser.newtabpage.enabled
"""
_FIREFOX_SETTINGS = dict.fromkeys(_FIREFOX_OFF.split(), False) | {
    "network.dns.disabled": True,
    "network.trr.mode": 5,
    "network.proxy.type": 0,
    "browser.region.network.url": "",
}
_WEBKIT_SCRIPT = Path(__file__).with_name("webkit_screenshot.py")


class Shot(NamedTuple):
    """A page and where its picture goes, in a folder that the browser may keep its profile in."""

    page: Path
    picture: Path
    width: int
    height: int


class Browser(NamedTuple):
    title: str
    install: str
    find: Callable[[], str | None]
    command: Callable[[str, Shot], list[str]]

    def shoot(self, shot: Shot) -> None:
        program = self.find()
        if program is None:
            raise CuemarkError(f"not installed: {self.install}")
        log = shot.page.with_suffix(".log")
        try:
            _run(self.command(program, shot), log)
        except subprocess.TimeoutExpired:
            raise CuemarkError(f"{self.title} did not finish in {_SECONDS} seconds") from None
        except OSError as error:
            raise CuemarkError(f"{program}: cannot be started: {error.strerror}") from None
        if not shot.picture.exists():
            last = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise CuemarkError(f"{self.title} made no picture: {last[:200]}")


def _run(command: list[str], log: Path) -> None:
    with open(log, "wb") as output:
        process = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
        )
    try:
        process.wait(_SECONDS)
    finally:
        if process.poll() is None:
            # A browser is many processes, and Windows has no groups of them.
            with suppress(AttributeError, ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            process.kill()
            process.wait()


def _first_of(variable: str, *programs: str) -> str | None:
    return os.environ.get(variable) or next(filter(None, map(shutil.which, programs)), None)


def find_chromium() -> str | None:
    in_macos = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
    return _first_of("CHROMIUM", "chromium", "chromium-browser", "google-chrome", in_macos)


def _chromium(program: str, shot: Shot) -> list[str]:
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [
        program,
        "--headless",
        *CHROMIUM_FLAGS,
        *(["--no-sandbox"] if is_root else []),
        "--hide-scrollbars",
        "--force-device-scale-factor=1",
        f"--user-data-dir={shot.page.parent / 'profile'}",
        # The window's frame takes some of its height.
        f"--window-size={shot.width},{shot.height + 200}",
        f"--screenshot={shot.picture}",
        shot.page.as_uri(),
    ]


def _find_firefox() -> str | None:
    in_macos = "/Applications/Firefox.app/Contents/MacOS/firefox"
    return _first_of("FIREFOX", "firefox-esr", "firefox", in_macos)


def _firefox(program: str, shot: Shot) -> list[str]:
    (profile := shot.page.parent / "profile").mkdir(exist_ok=True)
    lines = (
        f'user_pref("{name}", {json.dumps(value)});\n' for name, value in _FIREFOX_SETTINGS.items()
    )
    (profile / "user.js").write_text("".join(lines))
    return [
        *(program, "--headless", "--no-remote", "--profile", str(profile)),
        *(f"--window-size={shot.width},{shot.height}", "--screenshot", str(shot.picture)),
        shot.page.as_uri(),
    ]


@cache
def _python_with_webkit() -> str | None:
    """WebKitGTK's bindings belong to the system's Python, which is seldom our own."""
    asks = ["-I", "-c", "import cairo, gi; gi.require_version('WebKit2', '4.1')"]
    for python in filter(shutil.which, ("/usr/bin/python3", sys.executable)):
        if subprocess.run([python, *asks], capture_output=True).returncode == 0:
            return python
    return None


def _find_webkit() -> str | None:
    return _python_with_webkit() if shutil.which("xvfb-run") else None


def _webkit(python: str, shot: Shot) -> list[str]:
    screen = ["xvfb-run", "--auto-servernum", "env", "GDK_BACKEND=x11", "NO_AT_BRIDGE=1"]
    return [*screen, python, "-I", str(_WEBKIT_SCRIPT), str(shot.page), str(shot.picture)]


BROWSERS = {
    "chromium": Browser("Chromium", "apt install chromium", find_chromium, _chromium),
    "firefox": Browser("Firefox", "apt install firefox-esr", _find_firefox, _firefox),
    "webkitgtk": Browser(
        "WebKitGTK",
        "apt install gir1.2-webkit2-4.1 python3-gi python3-gi-cairo xvfb xauth",
        _find_webkit,
        _webkit,
    ),
}
