"""`python3 webkit_screenshot.py PAGE PICTURE`, in a Python that has GTK but not cuemark."""

import sys
from pathlib import Path
from typing import Any


def main(page: str, picture: str) -> None:
    import gi

    gi.require_versions({"Gtk": "3.0", "WebKit2": "4.1"})
    from gi.repository import Gtk, WebKit2

    settings = WebKit2.Settings(
        enable_javascript=False,
        hardware_acceleration_policy=WebKit2.HardwareAccelerationPolicy.NEVER,
    )
    view = WebKit2.WebView(is_ephemeral=True, settings=settings)

    def save(_: Any, snapshot: Any) -> None:
        try:
            view.get_snapshot_finish(snapshot).write_to_png(picture)
        finally:
            Gtk.main_quit()

    def on_load(_: Any, event: Any) -> None:
        if event == WebKit2.LoadEvent.FINISHED:
            whole = WebKit2.SnapshotRegion.FULL_DOCUMENT
            view.get_snapshot(whole, WebKit2.SnapshotOptions.NONE, None, save)

    view.connect("load-changed", on_load)
    view.connect("web-process-terminated", Gtk.main_quit)
    Gtk.Window(child=view).show_all()
    view.load_uri(Path(page).as_uri())
    Gtk.main()


if __name__ == "__main__":
    main(*sys.argv[1:])
