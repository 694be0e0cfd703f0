"""Progress on standard error."""

import sys
from typing import Any


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """A tqdm bar on standard error. With `progress` None, only a terminal or notebook shows it."""
    from tqdm import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(total=total, unit=unit, disable=not progress, file=sys.stderr, leave=False)
