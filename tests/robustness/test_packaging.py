"""An editable install hides what a wheel would lack."""

import tomllib

from tests.paths import ROOT

SETUP = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]


def test_a_wheel_would_hold_every_package_and_its_data():
    for name, top in SETUP["package-dir"].items():
        packages = [each.parent for each in (ROOT / top).rglob("__init__.py")]
        names = {".".join([name, *each.relative_to(ROOT / top).parts]) for each in packages}
        assert names <= set(SETUP["packages"])
        patterns = ["*.py", *SETUP["package-data"]["*"]]
        shipped = {file for each in packages for pattern in patterns for file in each.glob(pattern)}
        files = (each for each in (ROOT / top).rglob("[!.]*") if each.is_file())
        assert {each for each in files if each.suffix != ".pyc"} <= shipped
