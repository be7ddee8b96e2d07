"""The values that `Model.parameters` gives."""

import warnings
from collections.abc import Callable
from typing import Any

from ibm.errors import ModelWarning


def _warning(method: Callable[..., Any]) -> Any:
    def change(*given: Any, **named: Any) -> Any:
        message = (
            "model.parameters is a copy, so changing it leaves the model as it is; "
            "write model = model.with_changes({'name': value})"
        )
        warnings.warn(message, ModelWarning, stacklevel=2)
        return method(*given, **named)

    return change


class ParameterValues(dict[str, float]):
    """A dictionary that warns when it is given new values, since the model does not get them."""

    __setitem__ = _warning(dict.__setitem__)
    __ior__ = _warning(dict.__ior__)
    update = _warning(dict.update)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of it is plainly the user's own."""
        return dict, (dict(self),)
