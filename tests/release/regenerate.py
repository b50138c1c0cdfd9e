"""Write tests/release/pinned from a checkout of the released commit, 2dac23f.

Usage: python tests/release/regenerate.py CHECKOUT [PART...]

The pins record what users already have, so a failing test is never a reason to run this. It is for
pinning more of the same release.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

RELEASE = "2dac23f"
HERE = Path(__file__).resolve().parent


def as_json(value, indent=""):
    """With a line for each innermost table, so that the files can be read and searched."""
    if not isinstance(value, dict) or not any(isinstance(x, dict | list) for x in value.values()):
        return json.dumps(value, ensure_ascii=False)
    lines = [f"{indent} {json.dumps(k)}: {as_json(x, indent + ' ')}" for k, x in value.items()]
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


def write(name, value):
    (HERE / "pinned" / f"{name}.json").write_text(as_json(value) + "\n", "utf-8")


def import_release(checkout):
    """Take rfinvert from the checkout, and the tests from here."""
    commit = subprocess.check_output(["git", "-C", checkout, "rev-parse", "HEAD"], text=True)
    if not commit.startswith(RELEASE):
        sys.exit(f"{checkout} is at {commit[:7]}, not {RELEASE}")
    sys.path[0] = str(checkout)
    import rfinvert  # noqa: F401

    sys.path[0] = str(HERE.parents[1])


def pin_surface(_):
    from tests.release import pin_surface

    write("api", pin_surface.api())
    write("commands", pin_surface.commands())
    write("study_keys", pin_surface.study_keys())


@contextlib.contextmanager
def scratch_folder():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        yield Path(folder)


def pin_programs(checkout):
    shutil.copytree(checkout / "examples", HERE / "pinned/examples", dirs_exist_ok=True)
    fenced = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
    pages = ("README.md", "docs/tutorial.md", "docs/api.md")
    code = {page: fenced.findall((checkout / page).read_text("utf-8")) for page in pages}
    # The README's shell lines install the package and run the demo, which has its own test.
    code["README.md"] = [block for block in code["README.md"] if block[0] == "python"]
    write("manual", code)


def pin_stored(_):
    import rfinvert as ri
    from tests.release import outputs, pin_stored

    with scratch_folder():
        pin_stored.store()
        files = [*Path("draws").iterdir(), *Path().glob("study/results/*/posteriors/XX.A.nc")]
        write("stored", {x.as_posix(): outputs.content(ri.load(x)) for x in sorted(files)})


def pin_outputs(_):
    from tests.release import outputs, runs

    layouts, results = {}, {}
    for name, run in runs.RUNS.items():
        with scratch_folder() as folder, runs.blank_figures():
            runs.unpack(folder)
            results[name] = runs.returned(run())
            layouts[name] = outputs.layout(folder / "out")
    write("outputs", layouts)
    write("returned", results)


def pin_demo(_):
    from tests.release import runs

    with scratch_folder() as folder:
        runs.command("demo --out . --no-plots")
        copy_demo(folder)


def copy_demo(folder):
    from tests.release import outputs

    for path in [
        *folder.glob("*/*.csv"),
        *folder.glob("rf/*/summary.csv"),
        *folder.glob("*/*.txt"),
    ]:
        if path.name != "rejected.csv":
            target = HERE / "pinned/demo" / path.relative_to(folder)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)
    # One station stands for all nine.
    files = outputs.layout(folder).items()
    write("demo_outputs", {x: names for x, names in files if not re.search("R[2-9]|figures", x)})


PARTS = {
    "surface": pin_surface,
    "programs": pin_programs,
    "stored": pin_stored,
    "outputs": pin_outputs,
    "demo": pin_demo,
}

if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    import_release(checkout)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](checkout)
