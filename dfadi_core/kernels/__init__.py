"""Compiled loops on plain arrays, and the functions that lay grids out for them.

A grid array is C-ordered float64, with one dimension for each axis. A pentadiagonal operator along
an axis is five such arrays, ``bands``, where ``bands[k]`` multiplies the node at offset ``k - 2``.
A dimension along which lines share their matrix has length one.

Seen from one axis a grid is ``(before, nodes, after)``, which is a free reshape. A kernel takes it
as slabs of two dimensions, and works down their columns; or for the last axis, along their rows.
So the same kernels serve every axis of every grid, and no other package needs to know which it is.
"""
