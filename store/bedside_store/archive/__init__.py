"""Older data, in Parquet files on a folder or S3. docs/archive.md has the layout and the rules."""
