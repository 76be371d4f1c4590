"""Self-contained HTML reports: `page` and `chart` are the parts that they all share."""
