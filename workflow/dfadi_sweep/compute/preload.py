"""Imported once by the process that embedded workers are forked from."""

import gc

import distributed.nanny  # noqa: F401

import dfadi_sweep.compute.worker  # noqa: F401

gc.freeze()  # what is loaded now stays, so collections need not walk it
