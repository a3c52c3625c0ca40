"""What a user writes down: expressions, axes, problems and solver settings.

Nothing here imports Numba or xarray, so that input is checked quickly.
"""
