"""How jaxdag refuses input, warns, and asks for an optional package."""

import difflib
import sys
import warnings
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

_PACKAGE = str(Path(__file__).parent)


class DataError(ValueError):
    """Input that cannot be used. The message names the file, column or row, and what to do."""


class JaxdagWarning(UserWarning):
    """Something was dropped or assumed, or a result should not be trusted as it stands."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep inside the package the cause was found."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxdagWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[str]) -> str:
    """A sentence with a leading space that offers the nearest known name, or nothing."""
    folded = {option.casefold(): option for option in known}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def listing(names: Iterable[object], most: int = 6) -> str:
    """Quoted names for a message, cut short when there are many."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def optional(module: str, extra: str) -> ModuleType:
    """Import a package that an extra provides, or say which extra that is."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f'This needs {module}. Install it with: pip install "jaxdag[{extra}]"') from error
