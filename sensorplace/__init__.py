"""Where to put k sensors.

Names load on first use, so that importing the package, and asking the command for help, is instant. Type checkers
and editors read the same names in `__init__.pyi`.
"""

import lazy_loader

from sensorplace.io.store import old_modules

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

# Pickles from release 0.1.0 name modules that have moved.
old_modules.install()
