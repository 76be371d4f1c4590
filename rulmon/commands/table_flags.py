"""The flags of every command that reads a table."""

import argparse

from edge.ingest.tables import TableOptions


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--asset-column", metavar="COL")
    parser.add_argument("--age-column", metavar="COL")


def table_options(args: argparse.Namespace) -> TableOptions:
    return TableOptions(args.asset_column, args.age_column)
