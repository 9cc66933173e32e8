"""Finding the three packages that a checkout keeps beside `cuemark/`, and an install inside it.

Python that is started in a checkout imports the checkout's `cuemark`, whatever is installed.
"""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_BESIDE = {f"cuemark.{name}": _ROOT / name for name in ("audit", "plugins", "robustness")}


class _Finder:
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in _BESIDE:
            return None
        return spec_from_file_location(name, _BESIDE[name] / "__init__.py")


def find_packages_beside_the_core() -> None:
    is_installed = (_ROOT / "cuemark" / "audit" / "__init__.py").is_file()
    if not is_installed and all((each / "__init__.py").is_file() for each in _BESIDE.values()):
        sys.meta_path.insert(0, _Finder())
