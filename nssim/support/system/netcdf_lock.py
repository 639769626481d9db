"""A lock for the NetCDF and HDF5 libraries, which crash when two threads enter together."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

_lock = threading.RLock()
_thread = threading.local()


@contextmanager
def netcdf_lock(*, through_xarray: bool = False) -> Iterator[None]:
    """Hold this around every use of `netCDF4`, from opening a file to closing it. It may be nested.

    If xarray is loaded, its locks are held too, since the user's threads may be reading with it.

    Args:
        through_xarray: the block calls xarray, which takes its own locks and would wait for ever
            if they were already held.
    """
    backend = sys.modules.get("xarray.backends.netCDF4_")
    xarray_lock = getattr(backend, "NETCDF4_PYTHON_LOCK", nullcontext())
    with _lock:
        if through_xarray or getattr(_thread, "holds_xarray_lock", False):
            yield
            return
        with xarray_lock:
            _thread.holds_xarray_lock = True
            try:
                yield
            finally:
                _thread.holds_xarray_lock = False
