"""Tables as people save them -> each asset's readings."""

from edge.ingest.tables.options import TableOptions
from edge.ingest.tables.readings import Table, read_table

__all__ = ["Table", "TableOptions", "read_table"]
