"""Released programs still run, and still write and return all that they did."""

import numpy as np
import pytest

import rfinvert as ri
from tests.release import outputs, runs
from tests.release.surface import pinned

OUTPUTS, RETURNED = pinned("outputs"), pinned("returned")


@pytest.mark.filterwarnings("ignore::rfinvert.RFInvertWarning")
@pytest.mark.parametrize("name", OUTPUTS)
def test_a_run_writes_and_returns_what_it_did(name, stored):
    returned = runs.returned(runs.RUNS[name]())
    assert outputs.lost_from(stored / "out", OUTPUTS[name]) == []
    assert [x for x in RETURNED[name] if x not in returned] == []


def test_a_lost_file_or_column_is_seen(tmp_path):
    (tmp_path / "summary.csv").write_text("station,depth,added\n")
    released = {"summary.csv": ["station", "H"], "modes.csv": []}
    assert outputs.lost_from(tmp_path, released) == ["summary.csv: H", "modes.csv"]


def test_a_stacks_summary_is_still_a_dict(rfs):
    stack = ri.stack_hk(rfs, bootstrap=0)
    assert isinstance(stack.summary, dict)
    assert (stack.summary["H"], stack.summary["kappa"]) == (stack.H, stack.kappa)
    assert stack.amplitude.shape == (len(stack.kappa_axis), len(stack.h_axis))


@pytest.mark.parametrize("corrected", [False, True])
def test_traces_still_say_whether_they_have_had_moveout(corrected):
    axis = {"delta": 0.1, "start": -10, "slowness": [0.05, 0.06]}
    rfs = ri.ReceiverFunctions(np.eye(2, 500, 100), moveout=corrected, **axis)
    assert bool(rfs.moveout) == bool(rfs[rfs.slowness > 0.055].moveout) == corrected
    assert (len(rfs), len(rfs[rfs.slowness > 0.055])) == (2, 1)
