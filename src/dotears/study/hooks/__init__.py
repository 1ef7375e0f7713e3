"""What happens around every Kedro run."""
