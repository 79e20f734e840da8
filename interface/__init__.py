"""Plan a local power and heat system, then prove the plan hour by hour.

The names in `__all__`, and the simulators' models and attributes, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dcnep.api import *  # noqa: F403

__all__ = [  # noqa: F405
    "DcnepError",
    "InputError",
    "NoPlanError",
    "Outlook",
    "Request",
    "Run",
    "Strategy",
    "check",
    "plan",
    "reliability",
    "series",
    "simulate",
    "snapshot",
    "study",
]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `dcnep --help` needs no solver."""
    if name == "__version__":
        return import_module("importlib.metadata").version("dcnep")
    if name in __all__:
        return getattr(import_module("dcnep.api"), name)
    raise AttributeError(f"module 'dcnep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
