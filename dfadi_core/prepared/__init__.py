"""A problem that is prepared once for ranges of its parameters, and solved many times."""
