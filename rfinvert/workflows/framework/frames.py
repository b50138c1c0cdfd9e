"""A table that serves as both attribute and method. It is apart because it imports pandas."""

from __future__ import annotations

import pandas as pd


class CallableFrame(pd.DataFrame):  # type: ignore[misc]
    """`Verdict.summary` is a table, while every other result has a method `summary()`."""

    def __call__(self, *_: object) -> pd.DataFrame:
        # pandas calls any callable argument with the frame it is working on.
        return pd.DataFrame(self)
