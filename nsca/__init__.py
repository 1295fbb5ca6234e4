"""The fetal ECG and heart rate in abdominal recordings: read files, extract beats, open stores.

>>> import nsca
>>> result = nsca.extract("recordings/a01")

The names in ``__all__`` are the public interface, and the modules below are private. Importing this
package starts nothing, and changes no environment variable.
"""

import lazy_loader

# The libraries take seconds to import, which `nsca --help` must not wait for. The names are listed
# in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
