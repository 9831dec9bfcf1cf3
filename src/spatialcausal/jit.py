"""How hot loops are compiled: once for each installation, and free to run side by side."""

from numba import njit

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
