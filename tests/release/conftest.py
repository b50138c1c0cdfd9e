import shutil

import pytest

from tests.release import runs

collect_ignore = ["pinned"]  # pytest would take the example stretching_test.py for a test


@pytest.fixture(scope="session")
def unpacked(tmp_path_factory):
    runs.unpack(folder := tmp_path_factory.mktemp("stored"))
    return folder


@pytest.fixture
def stored(unpacked, tmp_path, monkeypatch):
    """The current folder, with a fresh copy of what the release stored."""
    shutil.copytree(unpacked, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    with runs.blank_figures():
        yield tmp_path
