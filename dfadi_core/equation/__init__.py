"""The problem made discrete."""
