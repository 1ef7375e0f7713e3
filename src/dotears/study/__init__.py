"""What Kedro needs around the pipelines: context, datasets, hooks and the cache."""
