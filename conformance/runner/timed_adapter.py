"""An adapter as the checks see it: its calls are counted, and refused once time is up."""

from collections.abc import Callable
from typing import Any

from ..adapter import Adapter
from ..process import Process
from .time_limit import Clock


class TimedAdapter:
    clock: Clock  # that of the case under way

    def __init__(self, adapter: Adapter) -> None:
        self._adapter = adapter
        self.calls = 0
        # This excuses some checks, so the adapter's own word for it is not taken.
        self.shares_memory = not isinstance(adapter, Process)

    def __getattr__(self, name: str) -> Any:
        """Each attribute is read once. That is quick, and the adapter cannot take it back."""
        found = getattr(self._adapter, name)

        def method(*args: Any) -> Any:
            self.calls += 1
            # A compiled port may call `fun` from a thread of its own, which no signal reaches.
            return self._timed(found)(*(self._timed(a) if callable(a) else a for a in args))

        return vars(self).setdefault(name, method if callable(found) else found)

    def _timed(self, function: Callable[..., Any]) -> Callable[..., Any]:
        clock = self.clock

        def timed(*args: Any, **keywords: Any) -> Any:
            clock.check()
            try:
                return function(*args, **keywords)
            except Exception:
                clock.check()  # a port may have turned the limit into an error of its own
                raise

        return timed
