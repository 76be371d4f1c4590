"""Small values under keys, such as an asset's open fault or a stream's learned prior."""

import sqlite3
from typing import Any, TypeVar

from edge.state.storage.schema import sealed, unsealed

T = TypeVar("T")


class Notes:
    """A change can be read at once. The store's next transaction writes the value as it is by then."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self.unsaved: dict[str, Any] = {}
        self._db = db

    def get(self, key: str, kind: Any, default: T) -> T:
        """Return the value of type `kind` under `key`, or else `default`."""
        value: T | None = self.unsaved.get(key)
        if key not in self.unsaved:
            row = self._db.execute("SELECT value FROM notes WHERE key = ?", [key]).fetchone()
            value = row and unsealed(row[0], kind, beside=(key,))
        return default if value is None else value

    def under(self, prefix: str, kind: type[T]) -> dict[str, T]:
        """Return the saved notes whose keys start so, by the rest of the key."""
        rows = self._db.execute("SELECT key, value FROM notes WHERE instr(key, ?) = 1", [prefix])
        return {key.removeprefix(prefix): unsealed(row, kind, beside=(key,)) for key, row in rows}

    def put(self, key: str, value: object) -> None:
        """Change a note or, with None, delete it."""
        self.unsaved[key] = value

    def write(self) -> None:
        for key, value in self.unsaved.items():
            if value is None:
                self._db.execute("DELETE FROM notes WHERE key = ?", [key])
            else:
                self._db.execute(
                    "REPLACE INTO notes (key, value) VALUES (?, ?)", sealed(value, beside=(key,))
                )
