"""Damaged SAC files, text traces and their tables raise InputError, and nothing else.

For a long run: RFINVERT_FUZZ_CASES=20000 pytest tests/io/test_trace_fuzzing.py
"""

import contextlib
import os
import random
import struct

import numpy as np
import pytest

from rfinvert.core.errors import InputError
from rfinvert.io.traces import formats
from rfinvert.io.traces.options import ReadOptions
from rfinvert.io.traces.survey import read_survey
from tests.helpers import pulses, write_sac

CASES = int(os.environ.get("RFINVERT_FUZZ_CASES", "120"))
TIME = np.arange(-25, 55) * 0.2
TRACE = pulses(TIME, 0.06, a=1.5)
PLACE = {"stla": 1, "stlo": 2, "stel": 30, "evla": 40, "evlo": 50, "evdp": 10, "o": -500}
SP = {"kuser1": "S", "user1": 12, "a": 0}
HEADERS = [
    {"kuser0": "rf", "kuser1": "P", "user1": 6.8, "a": 0, "kcmpnm": "BHR"},
    {"kuser0": "rf", "kinst": "rfinvert", "user7": 1.5, "user9": 90} | SP,
    {"kuser0": "time", "kcmpnm": "SRF"} | SP,
    {"kuser0": "Ray Para", "user0": 0.06, "user1": 1.5, "ka": "P"},
    {"kuser2": "rayparam", "user0": 96, "user1": 1.5, "user2": 0.06, "a": 0},
    {"kcmpnm": "RRF", "a": 0, "dist": 60},
    {"user0": 1.5, "user1": 380, "user9": 90},
    {"user0": 1.5, "gcarc": 60},
]
OPTIONS = [
    *[{}] * 5,
    *({"onset": 5}, {"onset": "a"}, {"reverse_time": True}, {"in_depth": True}, {"gaussian": 1}),
    *({"phase": "S"}, {"slowness_header": "user1", "slowness_unit": "s/deg"}, {"component": "T"}),
]
FLOATS = [np.nan, np.inf, -np.inf, 0, -1, 1, 2, 1e-4, 90, 180, 799, 1e9, 3e38, -3e38, 1e-44, -12345]
INTEGERS = [0, 1, -1, 6, 7, 16, 17, 79, 366, 9999, 2**31 - 1, -(2**31), -12345]
# The words of the header that the reader uses.
WORDS = [0, 5, 7, 8, 31, 32, 33, 35, 36, 38, *range(40, 54), 57, 58, *range(70, 77), 79, 85, 105]
PIECES = [
    *'\n\r\t ,;|"#-+.eD/\\\0\x1a\u2028²٣я',
    *("nan", "inf", "1e308", "-1e308", "1e-320", "0", "9" * 400, "sep=", "\n\n", "..", "S", "e300"),
]
TABLE = "file,column,p,distance,baz,evdp,station,stla,phase,component,gaussian,dt,onset\n"
TABLE += "x,,0.06,60,10,33,XX.A,1,P,R,1.5,0.2,5\ny,b,0.11,,,,,,S,L,,,\ny,2,,50,,,,,,,,,\n"
TEXTS = [
    "".join(f"{t:.1f} {x:.4e}\n" for t, x in zip(TIME, TRACE, strict=True)),
    "t;a\n" + "".join(f"{t:.1f};{x:.4f}\n" for t, x in zip(TIME, TRACE, strict=True)),
    "# t a b\n" + "".join(f"{t:.1f} {x:.3f} {-x:.3f}\n" for t, x in zip(TIME, TRACE, strict=True)),
    "".join(f"{x:.4f}\n" for x in TRACE),
]

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def no_safety_net(monkeypatch):
    """That net is for other packages' readers, and would hide a crash in ours."""
    monkeypatch.setattr("rfinvert.io.traces.survey.read_traces", _read_bare)


def _read_bare(path, options):
    return formats._read(path, options)


def damaged_sac(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        word = rng.choice(WORDS) if rng.random() < 0.7 else rng.randrange(len(content) // 4)
        form, values = ("<i", INTEGERS) if 70 <= word < 110 else ("<f", FLOATS)
        new = struct.pack(form, rng.choice(values)) if rng.random() < 0.7 else rng.randbytes(4)
        content[4 * word : 4 * word + 4] = new
    return content[: rng.randrange(len(content))] if rng.random() < 0.05 else content


def damaged_text(text, rng):
    for _ in range(rng.randint(0, 3)):
        at = rng.choice([0, len(text), *(rng.randrange(len(text) + 1) for _ in range(6))])
        text = text[:at] + rng.choice(PIECES) + text[at + rng.choice([0, 0, 1, 4, 40]) :]
    content = text.encode(rng.choice(["utf-8"] * 5 + ["utf-16", "utf-32"]))
    return content[: rng.randrange(len(content) + 1)] if rng.random() < 0.1 else content


def count_used(files, options):
    """Every file is used or rejected, and what is used is finite."""
    survey = read_survey(files, options)
    assert all(np.isfinite(block.data).all() for block in survey.blocks)
    sources = [x for block in survey.blocks for x in block.source]
    named = {x.split("#")[0] for x in sources + [case.source for case in survey.rejected]}
    assert named == set(map(str, files))
    return len(sources)


def test_sac(tmp_path):
    files = [tmp_path / "x", tmp_path / "y"]
    good = [
        write_sac(files[0], TRACE, b=-5, delta=0.2, **PLACE | header).read_bytes()
        for header in HEADERS
    ]
    used = 0
    for case in range(CASES):
        rng = random.Random(case)
        content = rng.choice(good)
        for path in files:  # two, so that they must also be joined
            path.write_bytes(damaged_sac(content, rng))
        used += count_used(files, ReadOptions(**rng.choice(OPTIONS)))
    assert 0.1 < used / (2 * CASES) < 0.9


def test_text_and_its_table(tmp_path):
    files, table, used = [tmp_path / "x", tmp_path / "y"], tmp_path / "table", 0
    for case in range(CASES):
        rng = random.Random(case)
        for path in files:
            path.write_bytes(damaged_text(rng.choice(TEXTS), rng))
        table.write_bytes(damaged_text(TABLE, rng))
        options = ReadOptions(slowness=0.06, **{"onset": 5} if case % 4 == 0 else {})
        with contextlib.suppress(InputError):
            options = ReadOptions(slowness_table=table)
        used += count_used(files, options)
    assert 0.1 < used / (2 * CASES) < 0.9
