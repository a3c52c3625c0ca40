"""Jumps: their rates between nodes, the generator that these make, and its factors."""
