"""The classics' report, in the order of its page."""

from hrsym.studies.classics import fluid, steps, tagged

SECTIONS = (fluid.statics, tagged.jepsen, fluid.dynamics, tagged.single_file, steps.current, steps.domain_wall)
