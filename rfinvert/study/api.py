"""The public functions that run a study."""

from __future__ import annotations

from pathlib import Path

from rfinvert.core.figure_options import figure_options
from rfinvert.io.paths import PathLike
from rfinvert.study import demo, run
from rfinvert.workflows.executors.dask import PATIENCE
from rfinvert.workflows.framework.output import Context, Output, as_path
from rfinvert.workflows.framework.product import warn


def run_study(
    path: PathLike,
    *,
    out: PathLike | None = None,
    jobs: int = 1,
    seed: int | None = None,
    scheduler: str | None = None,
    worker_timeout: float = PATIENCE,
    no_plots: bool | None = None,
    figure_format: str | None = None,
    init: bool = False,
) -> Path:
    """Run a study file, as `rfinvert run` does. Finished work is kept.

    If a stage fails, the others run and the report is written before an `InputError` is raised.

    Args:
        path: The study file.
        out: The folder for the results, in place of the file's.
        jobs: Worker processes, in place of the file's; 0 uses the allowed cores.
        seed: In place of the file's.
        scheduler: The address of a Dask scheduler, to run on its workers.
        worker_timeout: How long to wait for another Dask worker once all have gone, in s.
        no_plots: Whether to make no figures, in place of the file's choice.
        figure_format: "png", "pdf" or "svg", in place of the file's.
        init: Write a template at `path`, and run nothing.

    Returns:
        The path of report.html, or with `init` that of the template.

    Example:
        >>> from pathlib import Path
        >>> rfs = ri.synthesize("ak135", out="rfs")
        >>> _ = Path("moho.toml").write_text('read.inputs = "rfs"\\nhk.sampler = "grid"')
        >>> ri.run_study("moho.toml", no_plots=True).name
        'report.html'
    """
    study = as_path(path, "path")
    if init:
        run.write_template(study)
        return study
    given = {"out": out, "jobs": jobs, "seed": seed}
    given |= {"no_plots": no_plots, "figure_format": figure_format}
    replaced = {name: value for name, value in given.items() if value is not None}
    outcome = run.run_study(study, replaced, scheduler, worker_timeout=worker_timeout)
    for note in outcome.notes:
        warn(note)
    outcome.check()
    return outcome.report


def run_demo(
    out: PathLike, *, seed: int = 0, jobs: int = 1, figure_format: str | None = "png"
) -> Path:
    """Take a synthetic rift from raw records to a report, as `rfinvert demo` does.

    Args:
        out: The folder for the records, the study file, truth.csv and the results.
        seed: The seed of the rift and of the random draws.
        jobs: Worker processes, as for `run_study`.
        figure_format: "png", "pdf" or "svg", or None for no figures.

    Returns:
        The path of report.html.

    Example:
        It takes up to a minute.

        >>> report = ri.run_demo("demo")  # doctest: +SKIP
    """
    return demo.run_demo(
        seed, Context(Output(as_path(out, "out"), figure_options(figure_format)), jobs)
    )
