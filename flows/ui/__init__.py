"""What operators see in the Prefect UI: a run's log and artifacts, and a label's outcomes."""
