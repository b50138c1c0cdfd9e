"""Random histories of runs, changes, interruptions and failures on the same folders.

After each step a reader gets what a fresh run of the last finished command gives, or a clear
error, and no byte that the user made or changed is ever gone.
"""

import contextlib
import errno
import io
import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

import rfinvert as ri
from rfinvert.cli.main import main
from rfinvert.io.results.manifest import KEPT, MANIFEST, PENDING, read_manifest
from rfinvert.io.tables.points import table_in
from rfinvert.workflows.framework.sources import hk_posterior
from tests.studies import add_station

STATIONS = ("XX.S0", "XX.S1", "XX.S2", "XX.S3")
THEIRS = ("notes.txt", "posteriors/notes.txt", "figures/XX.S0.jpg")
STUDY = """jobs = 1\nno_plots = true\nout = "study"\n[read]\ninputs = {inputs}
[hk]\nsampler = "grid"\nsediment = "off"\nbootstrap = 0\nvp = {vp}"""

folders = st.sampled_from(["a", "study/hk"])
inputs = st.sampled_from([STATIONS[:3], STATIONS[1:], STATIONS[:1], ("junk",)])
speeds = st.sampled_from([5.9, 6.4])
# What goes wrong, and at which of the run's renames.
mishaps = st.none() | st.tuples(st.sampled_from(["ctrl-c", "kill", "full"]), st.integers(0, 25))


def command(name, stations, vp, out):
    paths = [f"rfs/{code}" for code in stations]
    if name == "run":
        Path("study.toml").write_text(STUDY.format(inputs=paths, vp=vp))
        return ["run", "study.toml"]
    options = ["--sampler", "grid", "--sediment", "off", "--vp", str(vp)] if name == "hk" else []
    return [name, *paths, "--out", out, "--bootstrap", "0", "--no-plots", *options]


def status_of(arguments):
    error = io.StringIO()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(error):
        try:
            main(arguments)
        except SystemExit as stop:
            assert error.getvalue().count("rfinvert: error:") == 1
            return stop.code
    return 0


def as_read(folder):
    """What other commands get from the folder, or None if they refuse it."""
    if not folder.exists():
        return None
    try:
        if (manifest := read_manifest(folder)) and manifest.command == "cluster":
            manifest.check_finished(folder)
            return (folder / "clusters.csv").read_text()
        crusts = {code: hk_posterior(folder, code) for code in STATIONS}
        draws = {code: crust.draws["H"].tobytes() for code, crust in crusts.items() if crust}
        return table_in(folder).read_text(), draws
    except ri.InputError:
        return None


@contextlib.contextmanager
def going_wrong(mishap, written=("a", "study")):
    """A kill runs no cleaning up, so the folders are put back as they were at that moment."""
    kind, count = mishap or ("", -1)
    calls = iter(range(10**6))

    def failing(real):
        def rename(*arguments, **keywords):
            if (call := next(calls)) == count and kind == "kill":
                shutil.copytree(".", "../at_the_kill")
            if kind == "full" and call >= count:
                raise OSError(errno.ENOSPC, "No space left on device")
            if call == count:
                raise KeyboardInterrupt
            return real(*arguments, **keywords)

        return rename

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", failing(os.replace))
        patch.setattr(os, "rename", failing(os.rename))
        yield
    if Path("../at_the_kill").exists():
        for name in written:
            shutil.rmtree(name)
            shutil.move(f"../at_the_kill/{name}", name)
        shutil.rmtree("../at_the_kill")


def run_histories(machine, steps):
    run_state_machine_as_test(
        machine,
        settings=settings(
            phases=[Phase.generate],
            max_examples=int(os.environ.get("RFINVERT_HISTORIES", 8)),
            stateful_step_count=steps,
            suppress_health_check=list(HealthCheck),
        ),
    )


def test_any_history_leaves_one_whole_run_or_a_clear_error(tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    for number in range(len(STATIONS)):
        add_station(work, number, count=6)
    Path("rfs/junk").mkdir()
    Path("rfs/junk/notes.txt").write_text("no trace")
    spare, fresh_runs, seen = min(Path("rfs/XX.S1").iterdir()), {}, set()
    spare_content = spare.read_bytes()

    def fresh(name, stations, vp):
        key = "cluster" if name == "cluster" else "hk", stations, vp, spare.exists()
        if key not in fresh_runs:
            out = tmp_path / f"fresh{len(fresh_runs)}"
            status_of(command(key[0], stations, vp, str(out)))
            fresh_runs[key] = as_read(out)
        return fresh_runs[key]

    class History(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            for name in ("a", "study"):
                shutil.rmtree(name, ignore_errors=True)
            Path("study/.rfinvert").mkdir(parents=True)
            self.expected = dict.fromkeys(("a", "study/hk"))
            for path in (Path(folder, name) for folder in self.expected for name in THEIRS):
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_text("mine")
            spare.write_bytes(spare_content)

        def attempt(self, name, stations, vp, out, mishap):
            with going_wrong(mishap):
                status = status_of(command(name, stations, vp, out))
            found, old, new = as_read(Path(out)), self.expected[out], fresh(name, stations, vp)
            if status == 0:
                assert found == new is not None
            elif found is None and old is not None:  # only if it was stopped within the exchange
                assert mishap
                assert '"unfinished"' in Path(out, MANIFEST).read_text()
            else:  # a study may be stopped after the stage has finished
                assert found in ((old, new) if mishap else (old,))
            seen.add((status, found == old, found is None))
            self.expected[out] = found

        @rule(stations=inputs, vp=speeds, out=folders, mishap=mishaps)
        def hk(self, stations, vp, out, mishap):
            self.attempt("hk", stations, vp, out, mishap)

        @rule(stations=inputs, vp=speeds, mishap=mishaps)
        def study(self, stations, vp, mishap):
            self.attempt("run", stations, vp, "study/hk", mishap)

        @rule(stations=inputs, mishap=mishaps)
        def cluster(self, stations, mishap):
            self.attempt("cluster", stations, 0, "a", mishap)

        @rule()
        def change_an_input(self):
            spare.unlink() if spare.exists() else spare.write_bytes(spare_content)

        @invariant()
        def nothing_else_has_changed(self):
            for folder, expected in self.expected.items():
                assert as_read(Path(folder)) == expected
                assert [Path(folder, name).read_text() for name in THEIRS] == ["mine"] * 3

    run_histories(History, steps=10)
    # Which histories are drawn changes with the source, so these three steps are not left to that.
    history = History()
    history.hk(STATIONS[:3], 5.9, "a", None)
    for kind in ("ctrl-c", "full"):
        history.hk(STATIONS[:3], 6.4, "a", (kind, 3))
    # Runs finished, and others were interrupted or failed with results there to lose.
    assert {(0, False, False), (130, True, False), (2, True, False)} <= seen


def test_no_byte_that_the_user_made_or_changed_is_ever_gone(tmp_path, monkeypatch):
    (work := tmp_path / "work").mkdir()
    monkeypatch.chdir(work)
    for code in ("XX.SYN", "XX.B"):
        ri.synthesize("ak135", kind="records", events=2, station=code, snr=50, out="records")
    add_station(work, 0, count=6)
    traces, seen = ri.synthesize("ak135", events=4, seed=7), set()
    versions = [traces[:2], traces[2:], traces, traces.correct_moveout(), traces.lowpass(1.0)]
    # Each command has a folder of its own, and is also tried on the others'.
    homes = ("rf", "synth", "hk")
    commands = [
        ["rf", "records/XX.SYN", "--no-plots"],
        ["rf", "records/XX.B", "--no-plots"],
        ["rf", "records", "--no-plots", "--gaussian", "2"],
        ["synth", "ak135", "--events", "3"],
        ["synth", "ak135", "--events", "2", "--seed", "5"],
        ["synth", "iasp91", "--events", "2", "--station", "XX.B"],
        ["hk", "rfs", "--no-plots", "--sampler", "grid", "--sediment", "off", "--bootstrap", "0"],
    ]

    def files():
        found = (x for home in homes for x in sorted(Path(home).rglob("*")) if x.is_file())
        return {x: x.read_bytes() for x in found if PENDING not in x.parts and x.name != MANIFEST}

    class History(RuleBasedStateMachine):
        def __init__(self):
            super().__init__()
            for home in homes:
                shutil.rmtree(home, ignore_errors=True)
                Path(home).mkdir()
            self.theirs, self.last = set(), commands[0]

        @initialize(arguments=st.sampled_from(commands))
        def start(self, arguments):
            self.run(arguments, None, None)

        @rule(
            arguments=st.sampled_from(commands),
            out=st.none() | st.sampled_from(homes),
            mishap=mishaps,
        )
        def run(self, arguments, out, mishap):
            with going_wrong(mishap, homes):
                status_of([*arguments, "--out", out or arguments[0]])
            self.last = arguments

        @rule(version=st.sampled_from(versions), out=st.sampled_from([*homes, "rf/traces"]))
        def save(self, version, out):
            before = files()
            with contextlib.suppress(ri.InputError):
                version.save(out)
                seen.add("saved")
            after = files()
            assert before.items() <= after.items()
            self.theirs |= {after[path] for path in after.keys() - before.keys()}

        @precondition(lambda self: files())
        @rule(which=st.integers(0, 99), runs_again=st.booleans(), mishap=mishaps)
        def edit(self, which, runs_again, mishap):
            path, content = list(files().items())[which % len(files())]
            path.write_bytes(edited := content + f"note {len(self.theirs)}".encode())
            self.theirs = self.theirs - {content} | {edited}
            if runs_again:
                self.run(self.last, None, mishap)

        @invariant()
        def all_of_theirs_is_there(self):
            found = files()
            assert self.theirs <= set(found.values())
            seen.update("kept" for x in found if KEPT in x.parts and found[x] in self.theirs)

    # One history by hand, so that neither outcome hangs on the luck of the draw.
    known = History()
    known.save(traces, "synth")
    known.start(commands[-1])
    known.edit(list(files()).index(Path("hk/summary.csv")), True, None)
    known.all_of_theirs_is_there()
    run_histories(History, steps=12)
    assert seen == {"saved", "kept"}
