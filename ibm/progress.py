"""Progress bars, on standard error."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(total: float, shown: bool, description: str) -> Any:
    return tqdm(
        total=total,
        desc=description,
        disable=not shown,
        leave=False,
        smoothing=0,
        mininterval=0.1 if sys.stderr.isatty() else 10,  # a log file needs few lines
        bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}",
    )
