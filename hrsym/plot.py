"""Pictures in one line. Each takes `ax=`, labels its axes, and reads in greyscale.

Example:
    >>> import hrsym as hr
    >>> hr.plot.law(hr.Uniform(0, 1)).get_ylabel()
    'probability density'
"""

from hrsym.pictures.correlation import correlation
from hrsym.pictures.laws import law
from hrsym.pictures.movies import animate
from hrsym.pictures.paths import world_lines
from hrsym.pictures.phase_space import phase_space
from hrsym.pictures.space_time import space_time

__all__ = ["animate", "correlation", "law", "phase_space", "space_time", "world_lines"]
