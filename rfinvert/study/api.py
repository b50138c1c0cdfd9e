"""The public function that runs a study."""

from __future__ import annotations

from pathlib import Path

from rfinvert.io.paths import PathLike
from rfinvert.study import run
from rfinvert.workflows.api import warn_of


def run_study(
    path: PathLike,
    *,
    out: PathLike | None = None,
    jobs: int = 1,
    seed: int | None = None,
    scheduler: str | None = None,
) -> Path:
    """Run a study file, as `rfinvert run` does. Finished work is kept.

    If a stage fails, the others run and the report is written before an `InputError` is raised.

    Args:
        path: The study file.
        out: The folder for the results, in place of the file's.
        jobs: Worker processes, in place of the file's; 0 is one for each core. With any but 1, a
            script needs an `if __name__ == "__main__":` guard.
        seed: In place of the file's.
        scheduler: The address of a Dask scheduler, to run on its workers.

    Returns:
        The path of report.html.
    """
    given = {name: x for name, x in (("out", out), ("jobs", jobs), ("seed", seed)) if x is not None}
    outcome = run.run_study(Path(path), given, scheduler)
    warn_of([], outcome.notes)
    outcome.check()
    return outcome.report
