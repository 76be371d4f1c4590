"""Tables as people save them.

`read_table` gives each asset's readings. For other tables, `read_sheets` gives named columns of text,
which `read_numbers` and `read_failures` interpret.
"""

from edge.ingest.tables.notes import Notes
from edge.ingest.tables.numbers import read_failures, read_numbers
from edge.ingest.tables.options import FileFormat, TableOptions
from edge.ingest.tables.readings import Table, read_table
from edge.ingest.tables.sheet import Sheet, read_sheets

__all__ = [
    "FileFormat",
    "Notes",
    "Sheet",
    "Table",
    "TableOptions",
    "read_failures",
    "read_numbers",
    "read_sheets",
    "read_table",
]
