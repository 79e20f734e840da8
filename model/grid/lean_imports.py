"""Cheaper imports in dcnep's own processes. They are half of a short command."""

import atexit
import gc
import sys
import traceback
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import LazyLoader
from typing import Any

_MACHINERY = (__name__, "importlib", "_frozen_importlib")
_PUT_OFF = {
    "pandapower.estimation": "pandapower",  # it brings in all of scipy.stats
    "pandapower.networks": "pandapower",
    "openpyxl": "pandapower",
    "pvlib.iotools": "pvlib",
    "numpy.f2py": "numpy",  # SciPy asks NumPy for all that it has
}
"""Modules that load when first used, if this package imports them."""
_OBJECTS_BETWEEN_COLLECTIONS, _MANY_MODULES = 200_000, 200


class _Finder:
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname == "numba" and _importer() == "pandapower":
            raise ModuleNotFoundError("dcnep runs pandapower without numba", name=fullname)
        if fullname in _PUT_OFF and _importer() == _PUT_OFF[fullname]:
            spec = PathFinder.find_spec(fullname, path)
            if spec and spec.loader:
                spec.loader = LazyLoader(spec.loader)
                return spec
        return None


def _importer() -> str:
    """The package whose import statement is running."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return next((name for name in callers if not name.startswith(_MACHINERY)), "").partition(".")[0]


_FINDER = _Finder()


def keep_imports_lean() -> None:
    """Keep libraries from loading what dcnep does not use.

    In a user's process they stay as the user installed them. Any other module may import numba.
    """
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


@cache
def spare_imports_from_collection() -> None:
    """Imports make a million objects that stay. Looking among them for garbage took a fifth of a
    short command, while they came and again at the exit."""
    known = len(sys.modules)

    def freeze_after_imports(phase: str, _: object) -> None:
        nonlocal known
        if phase == "start" and len(sys.modules) > known + _MANY_MODULES:
            known = len(sys.modules)
            gc.freeze()

    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 3, 3)
    gc.callbacks.append(freeze_after_imports)
    atexit.register(gc.freeze)
