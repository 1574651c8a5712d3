"""The paper's nine figures, by number."""

from hrsym.studies.paper import profile_figures, tracer_figures, wall_figures

FIGURES = {
    1: profile_figures.figure_1,
    2: profile_figures.figure_2,
    3: profile_figures.figure_3,
    4: tracer_figures.figure_4,
    5: tracer_figures.figure_5,
    6: wall_figures.figure_6,
    7: wall_figures.figure_7,
    8: wall_figures.figure_8,
    9: wall_figures.figure_9,
}
