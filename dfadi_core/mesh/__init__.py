"""Nodes, cells and steps."""
