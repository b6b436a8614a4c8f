"""Linear models with a proven distance from the optimum.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from importlib import import_module

from sps_cli.version import VERSION as __version__

TYPE_CHECKING = False  # importing `typing` here would slow every command
if TYPE_CHECKING:
    from sps_cli.api import ConvergenceWarning, Data, Model, evaluate, load, load_model, path, train, tune
    from sps_cli.estimator import SPSClassifier as SPSClassifier
    from sps_cli.estimator import SPSRegressor as SPSRegressor
    from sps_cli.optimize import Result, minimize, project
    from sps_cli.system.errors import InputError

# The two estimators are public too. They need scikit-learn, so `import *` leaves them out.
__all__ = [
    "ConvergenceWarning",
    "Data",
    "InputError",
    "Model",
    "Result",
    "__version__",
    "evaluate",
    "load",
    "load_model",
    "minimize",
    "path",
    "project",
    "train",
    "tune",
]

_HOMES = {
    **dict.fromkeys(("ConvergenceWarning", "Data", "Model"), "api"),
    **dict.fromkeys(("evaluate", "load", "load_model", "path", "train", "tune"), "api"),
    **dict.fromkeys(("Result", "minimize", "project"), "optimize"),
    **dict.fromkeys(("SPSClassifier", "SPSRegressor"), "estimator"),
    "InputError": "system.errors",
}


def __getattr__(name: str) -> object:
    """Imports on first use, so that `sps --help` never loads NumPy."""
    if name not in _HOMES:
        raise AttributeError(f"module 'sps_cli' has no attribute {name!r}")
    return getattr(import_module(f"sps_cli.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
