"""Optional dependencies."""

import sys
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType

_QT_BINDINGS = "PyQt6", "PyQt5", "PySide6"


class MissingExtraError(ImportError):
    """An optional dependency is needed, and it is not installed or does not work."""


class KernelError(MissingExtraError):
    """A kernel cannot be compiled or loaded on this machine."""


def require(module: str, extra: str, purpose: str, name: str = "") -> ModuleType:
    """Import `module`. If that fails, say which extra brings it, or why it does not load."""
    package = module.partition(".")[0]
    name = name or package
    try:
        return import_module(module)
    except Exception as error:  # a broken package can raise anything while it is imported
        if _is_absent(package, error):
            raise make_missing_error(name, extra, purpose) from error
        raise MissingExtraError(
            f"{purpose} needs {name}, which is installed but fails to load ({format_error(error)})"
        ) from error


def is_installed(package: str) -> bool:
    """Whether a package can be found. It is not imported."""
    try:
        return bool(sys.modules.get(package) or find_spec(package))
    except ImportError:
        return False


def make_missing_error(name: str, extra: str, purpose: str) -> MissingExtraError:
    return MissingExtraError(
        f'{purpose} needs {name}; install it with: pip install "napari-fisheye[{extra}]"'
    )


def format_error(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())


def _is_absent(package: str, error: Exception) -> bool:
    """Whether the package itself is what is missing, and not something that it imports."""
    if isinstance(error, ModuleNotFoundError) and error.name == package:
        return True
    # qtpy comes with napari. What the user has to install is a Qt binding for it.
    return not any(map(is_installed, _QT_BINDINGS if package == "qtpy" else [package]))
