"""What was left out, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from rfinvert.core.errors import InputError


@dataclass(frozen=True)
class Rejection:
    """One input that was left out. Up to any colon, `reason` is the same for all of its kind."""

    source: str
    reason: str
    station: str = ""
    event: str = ""


class Tally:
    """How often each kind of reason occurs, with its first case."""

    def __init__(self, rejected: Iterable[Rejection] = ()) -> None:
        self._counts: Counter[str] = Counter()
        self._cases: dict[str, Rejection] = {}
        Tally.extend(self, rejected)

    def extend(self, rejected: Iterable[Rejection]) -> None:
        for rejection in rejected:
            kind = rejection.reason.split(":")[0]
            self._counts[kind] += 1
            self._cases.setdefault(kind, rejection)

    @property
    def total(self) -> int:
        return self._counts.total()

    def kinds(self) -> list[tuple[int, Rejection]]:
        """The commonest first."""
        return [(count, self._cases[kind]) for kind, count in self._counts.most_common()]

    def nothing_usable(self, wanted: str) -> InputError:
        if not self.total:
            return InputError(f"no {wanted}: the input holds none")
        # A stray file says less about the cause than a trace does.
        count, case = max(self.kinds(), key=lambda kind: (bool(kind[1].station), kind[0]))
        return InputError(
            f"no usable {wanted}: {self.total} left out, {count} like {case.source}: {case.reason}"
        )
