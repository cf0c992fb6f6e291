"""Work in the background, and what the server keeps of it."""

from __future__ import annotations

import logging
import secrets
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from dispatch_app.dashboard import limits
from grids.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from dispatch_app.solver.negotiation import Round

T = TypeVar("T")


class Shelf(Generic[T]):
    """Things under keys that cannot be guessed. The least recently used make room for new ones."""

    def __init__(self, room: int) -> None:
        self._room, self._lock = room, threading.Lock()
        self._items: OrderedDict[str, T] = OrderedDict()

    def put(self, item: T) -> str:
        key = secrets.token_hex(12)
        with self._lock:
            self._items[key] = item
            while len(self._items) > self._room:
                self._items.popitem(last=False)
        return key

    def get(self, key: object) -> T | None:
        with self._lock:
            if not isinstance(key, str) or key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key]


@dataclass
class Job:
    """The worker writes these fields and the page reads them."""

    kind: str  # "run", or what it adds to the run `of`, such as "sweep"
    title: str
    of: str = ""
    stage: str = "Setting up"
    share: float = 0.0
    history: Sequence[Round] = ()
    cancelled: bool = False
    watched: float = field(default_factory=time.monotonic)
    done: bool = False
    product: str | None = None  # its key on the shelf
    error: str = ""

    def report(self, stage: str, share: float) -> bool:
        """Note the progress, and say whether to stop: on request, or when no page is watching."""
        self.stage, self.share = stage, share
        return self.cancelled or time.monotonic() > self.watched + limits.UNWATCHED_SECONDS


class Workshop:
    def __init__(self) -> None:
        self.jobs: Shelf[Job] = Shelf(10 * limits.KEPT_RESULTS)
        self.products: Shelf[Any] = Shelf(limits.KEPT_RESULTS)
        self._benches = threading.BoundedSemaphore(limits.RUNS_AT_ONCE)

    def start(self, job: Job, work: Callable[[Job], Any]) -> str:
        if not self._benches.acquire(blocking=False):
            raise InputError(
                f"{limits.RUNS_AT_ONCE} runs are going already, which is the limit. "
                "Wait for one, or cancel it."
            )
        threading.Thread(target=self._do, args=(job, work), daemon=True).start()
        return self.jobs.put(job)

    def _do(self, job: Job, work: Callable[[Job], Any]) -> None:
        try:
            job.product = self.products.put(work(job))
        except Exception as error:
            job.error = explain(error)
        finally:
            self._benches.release()
            job.history, job.done = (), True


def explain(error: Exception) -> str:
    """The message for the page. What is not the user's fault also goes to the terminal."""
    if isinstance(error, InputError | InfeasibleError):
        return str(error)
    logging.getLogger(__name__).error("Unexpected failure", exc_info=error)
    return f"An unexpected {type(error).__name__}: {str(error)[:300]}. The terminal has details."
