"""The report on the paper: its tables, its claims and their verdicts."""
