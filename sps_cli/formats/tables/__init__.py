"""Tables of named columns: CSV, ARFF, Parquet, Arrow and data frames."""
