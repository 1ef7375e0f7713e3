"""The log of runs in MLflow: a file mlflow.db, with copies of the results beside it."""
