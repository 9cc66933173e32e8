"""Parquet files, of which only the text columns are written anew."""
