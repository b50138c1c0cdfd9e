"""rfinvert info"""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

import click

from rfinvert.cli import options
from rfinvert.io.traces.options import ReadOptions
from rfinvert.workflows.framework.options import settings_from


@click.command(short_help="Show what the input holds, and how its headers are read.")
@options.inputs
@options.reading
def info(**given: Any) -> None:
    """Show what INPUT holds, how each header is understood, and what would be left out."""
    from rfinvert.cli import display
    from rfinvert.core.rejections import Tally
    from rfinvert.io.traces.survey import read_survey

    survey = read_survey(
        given["inputs"], settings_from(ReadOptions, given), progress=display.progress
    )
    if not survey.blocks:
        raise Tally(survey.rejected).nothing_usable("receiver functions")
    display.show_table(
        ["station", "kind", "traces", "step (s)", "lags (s)", "slowness (s/km)", "a (1/s)"],
        (
            [
                block.station.code,
                f"{'Ps' if block.phase == 'P' else 'Sp'} {block.component}",
                len(block),
                f"{block.delta:g}",
                f"{block.start:.0f} to {block.time[-1]:.0f}",
                f"{block.slowness.min():.4f} to {block.slowness.max():.4f}",
                f"{block.gaussian:.2f}",
            ]
            for block in survey.blocks
        ),
    )
    stations = defaultdict(list)
    for code, notes in survey.notes.items():
        for note in notes:
            stations[note].append(code)
    display.say()
    display.say("How the traces were read:")
    for note, count in sum(survey.notes.values(), Counter[str]()).items():
        where = "" if len(stations[note]) == len(survey.notes) else display.some(stations[note], 3)
        display.say(f"  {count:>6}  {note}" + (f" ({where})" if where else ""))
    for code, doubts in survey.warnings.items():
        for doubt in doubts:
            display.say(f"{code}: {doubt}")
    display.show_rejected(Tally(survey.rejected))
