from pycaw._core import *  # noqa: F403
