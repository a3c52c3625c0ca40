"""What the commands do: launching the workflow, and looking at or cleaning its results."""
