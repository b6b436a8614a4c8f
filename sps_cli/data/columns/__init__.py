"""The ways in which one column of a table becomes features, each a class behind `ColumnEncoding`."""
