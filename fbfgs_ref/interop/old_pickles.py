"""A module to pass as `torch.load`'s `pickle_module`, for a file that an earlier release wrote.

It has the functions of `pickle` itself, which finds the old classes by way of `_old_names.py`.
"""

from pickle import Unpickler, load, loads

__all__ = ["Unpickler", "load", "loads"]
