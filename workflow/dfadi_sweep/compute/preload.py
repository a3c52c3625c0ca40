"""Imported once by the process that embedded workers are forked from."""

import gc
import importlib

gc.disable()  # importing makes many objects and no garbage
try:
    importlib.import_module("distributed.nanny")
    importlib.import_module("dfadi_sweep.compute.worker").warm_up()
    gc.freeze()  # what is loaded now stays, so collections need not walk it
finally:
    gc.enable()
