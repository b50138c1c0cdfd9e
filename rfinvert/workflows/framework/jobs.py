"""What `hk`, `lab` and `layers` have in common: one posterior for each station."""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

from rfinvert.core.rejections import Rejection
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import Progress, Survey, no_progress, read_survey
from rfinvert.workflows.framework.results import Output, Run, StationResult, refuse_empty


class Job(ABC):
    """A command's settings, and its steps. A station's work depends on no other station."""

    wanted: ClassVar[str]

    @abstractmethod
    def plan(self, survey: Survey) -> tuple[dict[str, Any], list[Rejection]]:
        """Each station's work, and every input that is part of none."""

    def check(self, codes: Sequence[str]) -> list[Rejection]:
        """Hold any further input against all the stations. Returns what of it has no use."""
        return []

    @abstractmethod
    def invert(self, work: Any, output: Output) -> StationResult:
        """Write one station's files."""

    @abstractmethod
    def write(self, run: Run, output: Output) -> None:
        """Write the tables."""

    def run(
        self, inputs: Any, reading: ReadOptions, output: Output, progress: Progress = no_progress
    ) -> Run:
        output.prepare()
        work, rejected = self.plan(read_survey(inputs, reading, output.folder, progress))
        if not work:
            raise refuse_empty(rejected, self.wanted, output)
        rejected += self.check(list(work))
        results = output.spread(functools.partial(self.invert, output=output), list(work.values()))
        self.write(run := Run(list(progress(results, len(work), "Inverting")), rejected), output)
        return run
