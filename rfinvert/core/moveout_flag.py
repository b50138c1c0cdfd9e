"""`ReceiverFunctions.moveout`, which is both a flag and the method that raises it."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rfinvert.core.earth_model import EarthModel
    from rfinvert.core.receiver_functions import ReceiverFunctions


class MoveoutFlag(int):
    """True or false as a bool is, and callable. Python allows no subclass of bool itself."""

    _rfs: ReceiverFunctions

    def __call__(
        self,
        slowness: float | None = None,
        *,
        model: EarthModel | str | os.PathLike[str] = "iasp91",
    ) -> ReceiverFunctions:
        """Stretch each trace so that its conversions arrive as they would at one slowness.

        This aligns Ps or Sp for stacking (Yuan et al. 1997). It misplaces the multiples, so
        `invert_hk` and `stack_hk` refuse corrected Ps. Without the brackets, `moveout` is true for
        traces that have been corrected.

        Args:
            slowness: The common slowness in s/km. By default 0.0576 (6.4 s/deg) for Ps, and 0.105
                for Sp.
            model: An `EarthModel`, a model file, "iasp91" or "ak135".

        Returns:
            New `ReceiverFunctions`, all of that slowness.

        Example:
            >>> model = ri.EarthModel.from_layers([35, 0], vp=[6.3, 8.0], vs=[3.6, 4.5])
            >>> rfs = ri.synthesize(model, slowness=np.linspace(0.04, 0.08, 10), snr=20, seed=0)
            >>> aligned = rfs.moveout(0.06)
            >>> rfs.moveout, aligned.moveout
            (False, True)
        """
        from rfinvert.io.tables.models import load_model
        from rfinvert.processing.operations import at_one_slowness

        return at_one_slowness(self._rfs, slowness, load_model(model))

    def __repr__(self) -> str:
        return repr(bool(self))

    def __reduce__(self) -> tuple[type[bool], tuple[bool]]:
        """A copy or a pickle is a plain bool, without the traces."""
        return bool, (bool(self),)


class MoveoutField:
    """A dataclass field that is stored as a plain bool, and read as a `MoveoutFlag`."""

    def __init__(self) -> None:
        self.__doc__ = MoveoutFlag.__call__.__doc__

    def __get__(self, rfs: ReceiverFunctions | None, owner: type | None = None) -> MoveoutFlag:
        if rfs is None:  # the dataclass asks for the default
            return False  # type: ignore[return-value]
        flag = MoveoutFlag(vars(rfs)["moveout"])
        flag._rfs = rfs
        return flag

    def __set__(self, rfs: ReceiverFunctions, value: bool | MoveoutFlag) -> None:
        vars(rfs)["moveout"] = bool(value)
