"""Imported once by the process that embedded workers are forked from."""

import gc

import distributed.nanny  # noqa: F401

from dfadi_sweep.compute import worker

worker.warm_up()
gc.freeze()  # what is loaded now stays, so collections need not walk it
