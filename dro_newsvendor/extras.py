"""The optional packages, loaded when first needed."""

from importlib import import_module
from types import ModuleType

from dro_newsvendor.errors import MissingDependency

_INSTALL = {
    "cyipopt": (
        'Run `conda install -c conda-forge cyipopt`, or `pip install ".[ipopt]"` in a clone, which needs '
        "a compiler and the system's IPOPT library."
    ),
    "cvxpy": 'Run `pip install ".[conic]"` in a clone.',
    "clarabel": 'Run `pip install ".[conic]"` in a clone.',
    "dask.dataframe": 'Run `pip install ".[dask]"` in a clone.',
    "distributed": 'Run `pip install ".[dask]"` in a clone.',
}


def load(name: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(name)
    except ImportError as error:
        fault = "is not installed" if error.name == name else f"cannot be loaded ({error})"
        raise MissingDependency(f"{name} {fault}. {_INSTALL[name]}") from error
