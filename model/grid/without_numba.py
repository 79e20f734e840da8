"""Keeping pandapower from importing numba, which takes time and memory and serves dcnep nothing."""

import sys
import traceback
from typing import Any


class _Refusal:
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> None:
        if fullname != "numba":
            return
        callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
        importer = next((name for name in callers if not name.startswith(_MACHINERY)), "")
        if importer.startswith("pandapower."):
            raise ModuleNotFoundError("dcnep runs pandapower without numba", name=fullname)


_MACHINERY = (__name__, "importlib", "_frozen_importlib")
_REFUSAL = _Refusal()


def hide_numba_from_pandapower() -> None:
    """For dcnep's own processes only: in a user's, pandapower stays as the user installed it.

    Any other module may still import numba.
    """
    if _REFUSAL not in sys.meta_path:
        sys.meta_path.insert(0, _REFUSAL)
