"""What the rules of the Snakefile call, and what they share."""
