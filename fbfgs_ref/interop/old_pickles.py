"""A module that may be passed as `torch.load`'s `pickle_module`, to open an old release's file.

It only forwards to `pickle`, which can open those files itself by way of `stored.py`. It is
kept because it is part of the public interface.
"""

from pickle import Unpickler, load, loads

__all__ = ["Unpickler", "load", "loads"]
