"""Write tests/release/pinned from a checkout of the released commit, 2dac23f.

Usage: python tests/release/regenerate.py CHECKOUT [PART...]

The pins record what users already have, so a failing test is never a reason to run this. It is for
pinning more of the same release.
"""

import json
import subprocess
import sys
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


PARTS = {"surface": pin_surface}

if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    checkout = Path(sys.argv[1]).resolve()
    import_release(checkout)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](checkout)
