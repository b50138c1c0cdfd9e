"""What a data centre wants for restricted data. No message or repr here shows any of it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from rfinvert.core.errors import SettingsError
from rfinvert.io.paths import PathLike
from rfinvert.io.text import decode

USER_VARIABLE = "RFINVERT_FDSN_USER"
PASSWORD_VARIABLE = "RFINVERT_FDSN_PASSWORD"

_MAX_BYTES = 65_536
_SHORTEST_TOKEN_LINE = 8


@dataclass(frozen=True, repr=False)
class Credentials:
    """A user and password, or else an EIDA token, which the centre exchanges for them."""

    user: str = ""
    password: str = ""
    token: str = ""

    @property
    def secrets(self) -> list[str]:
        """The texts that a centre's reply must not carry into a message."""
        lines = [line for line in self.token.split() if len(line) >= _SHORTEST_TOKEN_LINE]
        return [text for text in (self.user, self.password, *lines) if text]


def _from_file(path: PathLike) -> Credentials:
    # The path is not named, in case the password itself was typed in its place.
    try:
        with Path(path).expanduser().open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except (OSError, TypeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or "not a path"
        raise SettingsError(f"credentials must name a file that can be read: {cause}") from None
    text = (decode(content) or "").strip() if len(content) <= _MAX_BYTES else ""
    if "BEGIN PGP" in text:
        return Credentials(token=text + "\n")
    user, _, password = text.partition(":")
    if not (user and password) or len(text.splitlines()) > 1:
        raise SettingsError(
            "the credentials file must hold one line, USER:PASSWORD, or an EIDA token"
        )
    return Credentials(user, password)


def find_credentials(path: PathLike | None) -> Credentials | None:
    """From the file if one is named, else from the environment, else None."""
    if path is not None:
        return _from_file(path)
    user, password = (os.environ.get(name, "") for name in (USER_VARIABLE, PASSWORD_VARIABLE))
    if bool(user) != bool(password):
        raise SettingsError(f"set both {USER_VARIABLE} and {PASSWORD_VARIABLE}, or neither")
    return Credentials(user, password) if user else None
