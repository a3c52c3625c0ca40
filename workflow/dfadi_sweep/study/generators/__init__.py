"""Dimensions that are not typed value by value: ranges, tables and Sobol draws."""
