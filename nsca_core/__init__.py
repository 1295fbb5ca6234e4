"""Nonstationary component analysis, applied to the fetal ECG: pure functions on arrays.

The names in ``__all__`` are the public interface. The modules below are private.
"""

import lazy_loader

# The libraries take seconds to import, which `nsca --help` must not wait for. The names are listed
# in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
