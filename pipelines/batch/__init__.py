"""The backfill: logs in, Parquet datasets and snapshots out."""
