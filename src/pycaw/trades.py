"""An import path of the first release, which had no public names. The code is in `pycaw.ticks`."""
