"""MLflow as a mirror of a run folder. All that it holds can be rebuilt from the Parquet files and the manifest."""

from irsexp.tracking.mirror import Mirror, start_mirror

__all__ = ["Mirror", "start_mirror"]
