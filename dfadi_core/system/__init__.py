"""The semi-discrete system that a run advances, and the solves with it."""
