"""The time loop, and the parts that it is handed."""
