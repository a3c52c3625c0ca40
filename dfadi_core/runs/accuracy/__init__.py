"""Estimating a solve's error, and choosing its resolution for a tolerance."""
