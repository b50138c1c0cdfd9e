"""The peak memory of `rfinvert hk` on 100 and on 1,000 stations of 400 SAC files.

It takes about ten minutes, and 2 GB of disk.
"""

import sys
import tempfile
from pathlib import Path

from timing import command, report

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.helpers import station

_NAME = slice(440, 448)  # the header kstnm
_FLAGS = "--sampler", "grid", "--sediment", "off", "--bootstrap", 0, "--no-plots"


def write_copies(folder, count):
    """One station's files under `count` names, a hundred to a subfolder."""
    station(count=400).save(folder / "original")
    contents = [bytearray(path.read_bytes()) for path in sorted(folder.glob("original/*/*.sac"))]
    for number in range(count):
        (own := folder / "rfs" / str(number // 100) / f"S{number}").mkdir(parents=True)
        for i, content in enumerate(contents):
            content[_NAME] = f"S{number:<7}".encode()
            (own / f"XX.S{number}.{i:04}.P.R.sac").write_bytes(content)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_copies(folder := Path(name), 1000)
        command("hk", folder / "original", "--out", folder / "compiled", *_FLAGS)
        _, small = command("hk", folder / "rfs/0", "--out", folder / "small", *_FLAGS)
        report("100 stations of 400 traces", f"{small:.0f} MB")
        _, large = command("hk", folder / "rfs", "--out", folder / "large", *_FLAGS)
        report("1,000 stations", f"{large:.0f} MB, {large / small:.2f} times", "1.5 times")
