"""Finding traitleap's other packages, whose names are so plain that a user's own files may have them."""

import importlib.util
from pathlib import Path

ROOT = Path(__file__).parents[1]


def require_own(name: str) -> None:
    """Fail in words if `import name` would find somebody else's file."""
    found = importlib.util.find_spec(name)
    if found is not None and found.origin and Path(found.origin).resolve() != (ROOT / name / "__init__.py").resolve():
        raise ImportError(f"{found.origin} hides traitleap's own package '{name}'; give your file another name")


require_own("ibm")
require_own("deterministic")
