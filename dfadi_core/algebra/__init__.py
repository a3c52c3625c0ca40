"""Banded operators, and functions of them."""
