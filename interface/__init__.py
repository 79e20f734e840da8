"""Plan a local power and heat system, then prove the plan hour by hour.

The names in `__all__`, and the simulators' models and attributes, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcnep.analysis import figures
    from dcnep.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "Checked",
    "Comparison",
    "DcnepError",
    "InputError",
    "NoPlanError",
    "Outlook",
    "Request",
    "Run",
    "Strategy",
    "Sweep",
    "World",
    "check",
    "compare",
    "figures",
    "new",
    "plan",
    "reliability",
    "report",
    "series",
    "simulate",
    "snapshot",
    "study",
    "sweep",
    "trades",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `dcnep --help` needs no solver."""
    if name == "__version__":
        return import_module("importlib.metadata").version("dcnep")
    if name == "figures":
        return import_module("dcnep.analysis.figures")
    if name in ("Checked", "check", "new", "series"):
        return getattr(import_module("dcnep.checking"), name)
    if name in __all__:
        return getattr(import_module("dcnep.api"), name)
    raise AttributeError(f"module 'dcnep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
