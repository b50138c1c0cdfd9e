"""Receipts for finished work, by which a study does nothing twice."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rfinvert.core.errors import InputError
from rfinvert.core.files import atomic_path
from rfinvert.io.paths import file_stem

CACHE = ".rfinvert"


def stamp(path: str | Path) -> list[int]:
    """What changes when a file does."""
    status = os.stat(path)  # noqa: PTH116 - a Path costs more than the call, at 100,000 files
    return [status.st_size, status.st_mtime_ns]


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def files_under(folder: Path) -> list[Path]:
    return sorted(Path(root, name) for root, _, names in os.walk(folder) for name in names)


@dataclass(frozen=True)
class Ledger:
    """For the study whose results are in `folder`.

    A receipt is written after its files, and holds only while they stay as they were.
    """

    folder: Path

    def path(self, stage: str, name: str, form: str = "json") -> Path:
        return self.folder / CACHE / stage / f"{file_stem(name)}.{form}"

    def read(self, stage: str, name: str) -> Any:
        """A receipt's content, whether or not it still holds. Empty if there is none."""
        try:
            return dict(json.loads(self.path(stage, name).read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def recall(self, stage: str, name: str, key: str) -> Any:
        """The value kept under `key`, or None."""
        if (receipt := self.read(stage, name)).get("key") != key:
            return None
        with contextlib.suppress(OSError):
            # A copied folder has new times, but the same content.
            if all(
                stamp(self.folder / file) == then or digest(self.folder / file) == content
                for file, (*then, content) in receipt["files"].items()
            ):
                return receipt["value"]
        return None

    def keep(self, stage: str, name: str, key: str, value: Any, files: Iterable[Path]) -> Any:
        """Returns `value` as `recall` will."""
        listed = {
            path.relative_to(self.folder).as_posix(): [*stamp(path), digest(path)]
            for path in files
            if path.exists()
        }
        text = json.dumps({"key": key, "files": listed, "value": value}, default=np.generic.item)
        with atomic_path(self.path(stage, name)) as scratch:
            scratch.write_text(text)
        return json.loads(text)["value"]

    def forget_others(self, stage: str, names: Iterable[str]) -> None:
        """Remove the receipts that are not in `names`, with their files."""
        wanted = {self.path(stage, name) for name in names}
        for path in set((self.folder / CACHE / stage).glob("*.json")) - wanted:
            with contextlib.suppress(ValueError, KeyError, TypeError):
                for file in json.loads(path.read_bytes())["files"]:
                    if (self.folder / file).resolve().is_relative_to(self.folder):
                        (self.folder / file).unlink(missing_ok=True)
            path.unlink()

    @contextlib.contextmanager
    def replacing(self, stage: str) -> Iterator[Path]:
        """A scratch folder, which becomes the stage's only if the block succeeds."""
        scratch, target = self.folder / CACHE / "scratch", self.folder / stage
        shutil.rmtree(scratch, ignore_errors=True)
        try:
            (scratch / "new").mkdir(parents=True)
            yield scratch / "new"
            target.parent.mkdir(exist_ok=True)
            if target.exists():
                target.rename(scratch / "old")
            (scratch / "new").rename(target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def sweep(self, stages: Iterable[str]) -> None:
        """Remove the half-written files that a killed process left."""
        pattern = "." + "[0-9a-f]" * 32 + ".part"
        found = [path for name in (CACHE, *stages) for path in (self.folder / name).rglob(pattern)]
        for path in [*found, *self.folder.glob(pattern)]:
            path.unlink(missing_ok=True)

    @contextlib.contextmanager
    def locked(self, owned: Iterable[str]) -> Iterator[None]:
        """Hold the folder against other runs. `owned` names what a study may replace in it."""
        import filelock

        if not (self.folder / CACHE).is_dir():
            for path in (self.folder / name for name in owned):
                if path.exists():
                    raise InputError(f"{path} is not from a study, and would be replaced; move it")
            (self.folder / CACHE).mkdir(exist_ok=True)
        # The system frees this lock when its process dies, however that happens.
        lock = filelock.FileLock(self.folder / CACHE / "lock", timeout=0)
        try:
            lock.acquire()
        except filelock.Timeout as error:
            raise InputError(f"{self.folder}: another run is writing to it") from error
        try:
            yield
        finally:
            lock.release()
