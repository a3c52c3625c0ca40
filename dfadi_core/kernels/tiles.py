"""Copies between a grid and a tile that stays in cache.

A tile has shape ``(panels, nodes, WIDTH)``: each panel holds ``WIDTH`` grid lines side by side.
Both axes arrive in that one layout, so a sweep is written once and no grid is ever transposed.
"""

import numpy as np

from dfadi_core.arrays import Array
from dfadi_core.kernels.compiler import helper, kernel
from dfadi_core.kernels.lanes import WIDTH, load, prefetch, store, transpose_block

_AHEAD = 8  # rows; the processor does not foresee a stride of a whole row


@kernel
def new_tile(panels: int, nodes: int) -> Array:
    """Uninitialised, and aligned to a cache line."""
    size = panels * nodes * WIDTH
    block = np.empty(size + WIDTH)
    skip = (64 - np.int64(block.ctypes.data) % 64) // 8
    return block[skip : skip + size].reshape(panels, nodes, WIDTH)


@helper
def gather(grid: Array, axis: int, first: int, count: int, tile: Array) -> None:
    """Copy ``count`` lines along ``axis`` into the tile; unused lanes become zero."""
    nodes, stride = tile.shape[1], grid.shape[1]
    if axis == 0:
        for i in range(nodes):
            for line in range(0, count, WIDTH):
                prefetch(grid, (i + _AHEAD) * stride + first + line)
                value = load(grid, i * stride + first + line, count - line)
                store(tile, line * nodes + i * WIDTH, WIDTH, value)
        return
    for line in range(0, count, WIDTH):
        row = first + line
        whole = nodes - nodes % WIDTH if count - line >= WIDTH else 0
        for i in range(0, whole, WIDTH):
            transpose_block(grid, row * stride + i, stride, tile, line * nodes + i * WIDTH, WIDTH)
        for i in range(whole, nodes):
            store(tile, line * nodes + i * WIDTH, WIDTH, load(grid, row * stride + i, 1))
            for k in range(1, min(WIDTH, count - line)):
                tile[line // WIDTH, i, k] = grid[row + k, i]


@helper
def scatter(tile: Array, axis: int, first: int, count: int, grid: Array) -> None:
    """Undo ``gather``."""
    nodes, stride = tile.shape[1], grid.shape[1]
    if axis == 0:
        for i in range(nodes):
            for line in range(0, count, WIDTH):
                prefetch(grid, (i + _AHEAD) * stride + first + line)
                value = load(tile, line * nodes + i * WIDTH, WIDTH)
                store(grid, i * stride + first + line, count - line, value)
        return
    for line in range(0, count, WIDTH):
        row = first + line
        whole = nodes - nodes % WIDTH if count - line >= WIDTH else 0
        for i in range(0, whole, WIDTH):
            transpose_block(tile, line * nodes + i * WIDTH, WIDTH, grid, row * stride + i, stride)
        for k in range(min(WIDTH, count - line)):
            for i in range(whole, nodes):
                grid[row + k, i] = tile[line // WIDTH, i, k]
