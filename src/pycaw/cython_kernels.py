"""The kernels for Cython: `cimport pycaw.cython_kernels`. The `.pxd` beside this declares them."""

from pycaw._utils.native import core as _core

__all__: list[str] = []

# Where Cython looks for a cimported module's functions.
__pyx_capi__ = _core.capsules()
