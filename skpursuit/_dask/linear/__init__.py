"""Linear models under a loss that is not quadratic, whose rows stay on the workers."""

from .increases import remote_increases
from .rows import RemoteRows
from .samples import RemoteSamples

__all__ = ["RemoteRows", "RemoteSamples", "remote_increases"]
