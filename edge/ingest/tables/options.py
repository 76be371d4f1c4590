"""What the user can say about a table that the table does not say itself. Fields are named after flags."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TableOptions:
    asset_column: str | None = None
    age_column: str | None = None
