"""Matrix equations and constrained matrix fits, written as on paper."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .public import *  # noqa: F403
else:

    def __getattr__(name):
        """sympy and SciPy take a second to load, which a program need not spend at its start."""
        if name == "__all__" or not name.startswith("_"):
            public = _import_module(".public", __name__)
            for key in [*public.__all__, "__all__"]:
                globals().setdefault(key, getattr(public, key))
        if name in globals():
            return globals()[name]
        hint = ""
        if not name.startswith("_"):
            hint = _import_module(".language.usage_hints", __name__).missing_name_hint(name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}.{hint}")

    def __dir__():
        return [*__getattr__("__all__"), "__version__"]
