# Kedro sets up logging when it is imported. With this file, that leaves the caller's logging as it is.
version: 1
incremental: true
