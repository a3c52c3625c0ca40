"""Compiled loops on plain arrays.

A grid function is a C-ordered float64 array with two dimensions; a 1D problem is a single row.
A pentadiagonal operator is an array ``bands`` of five such arrays, where ``bands[k]`` multiplies
the node at offset ``k - 2``. Lines that share one matrix are stored once.
"""
