"""The cold tier: old bars, days and revisions in Parquet files, in a folder or an S3 bucket."""
