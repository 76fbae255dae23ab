"""Progress bars, on standard error and on a terminal only."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(
    wanted: bool, total: int, unit: str, done: int = 0
) -> Iterator[Callable[[int], object]]:
    """Yields a function that takes the count done so far."""
    if not (wanted and sys.stderr is not None and sys.stderr.isatty()):
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, initial=done, unit=unit, unit_scale=total > 9999, leave=False) as bar:
        yield lambda count: bar.update(count - bar.n)
