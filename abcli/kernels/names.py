"""The names in a step program, beside the equation's own variables, its parameters and t.

Each has a space in it, so that no user's name can be the same.
"""

from dataclasses import dataclass

from abcli.expressions.tree import Name


@dataclass(frozen=True)
class Family:
    """Names that differ by an index, such as that of a state, a motion or an observable."""

    words: str

    def __call__(self, index: int) -> Name:
        return Name(f"{self.words} {index}")


TIME = Name("t")

# The stepper supplies these. A substep is one of the increments that a step is made of.
STEP, SUBSTEP = Name("step number"), Name("substep number")  # both count from 0
DRAWN = Family("increment of independent motion")  # over the substep

# Constants, which each track supplies.
DT, STEPS = Name("step size"), Name("number of steps")
SUBSTEP_SIZE, SUBSTEPS = Name("substep size"), Name("substeps to a step")
BARRIERS = Family("lower barrier"), Family("upper barrier")  # by state
TRANSFORMED_BARRIERS = Family("transformed lower barrier"), Family("transformed upper barrier")
ENDS = Family("lower end"), Family("upper end")
LEVEL = Family("level of passage")
SUM_BARRIER = Name("barrier of the sum")  # of a simplex whose sum is not conserved
# A step that is cut into segments sets DT and SUBSTEP_SIZE for each, and has the grid's here.
GRID_STEP, GRID_SUBSTEP = Name("step size of the grid"), Name("substep size of the grid")
SLACK = Name("rounding of times")  # within which two are one


def mixing_weight(motion: int, independent: int) -> Name:
    return Name(f"weight {motion} {independent}")


# What is kept for each path, by state.
START = Family("start")
FREE = Family("state before projection")  # under full truncation
TRANSFORMED = Family("transformed state")  # which is stepped, and keeps digits that the state loses
WALK = Family("frozen path")  # the path with frozen coefficients, within the step
ABSORBED = Family("absorbed at")  # -1 for the lower end, 1 for the upper, and 0 for neither
PUSHES = Family("push up in the step"), Family("push down in the step")
REGULATORS = Family("regulator L"), Family("regulator U")
REPAIRS = Family("steps that were pushed")
LOWEST, HIGHEST = Family("lowest on the grid"), Family("highest on the grid")
FAILED_STEP = Family("first step with no finite value")  # counted from 1, or 0 for none
FAILED_FROM = Family("value before that step")

# By motion.
INCREMENT = Family("increment since the step began")
MOTION = Family("Brownian motion")  # itself, for an exact solution
AREA = Name("area under W since the step began")

# By observable, by function of the path, and by passage.
OBSERVABLE, OBSERVABLE_INTEGRAL = Family("observable"), Family("integral of observable")
FUNCTION, INTEGRAND = Family("function of the path"), Family("integrand")
ARRIVAL = Family("step of arrival")  # counted from 1, or infinity
SIDE = Family("side of level")  # 1 for a path that starts above it, and -1 below

# The first formula that had no finite value: an observable, counted from 1, or `AN_INTEGRAND`.
BAD_FORMULA, BAD_STEP, BAD_STATE = Name("bad formula"), Name("bad step"), Name("bad state")
AN_INTEGRAND = -1.0

# It is above 0 once all the states are absorbed, or an event stops them. For a dropped path, it
# counts the steps taken.
STOPPED = Name("has stopped")
SUM_EXIT = Name("first step with the sum above the total")  # counted from 1, or 0 for none

# By jump, by jump or event, by event, and by set of dates.
HAZARD = Family("hazard left until jump")  # the integral of its rate that is still to come
COUNT = Family("count")
RELEASE = Family("end of the hold of event")  # infinity while it holds nothing
DATES_READ, IS_DATE = Family("dates read of set"), Family("is reading a date of set")
ACTIONS = Name("actions taken")
CROSSED = Name("event whose gap has just closed")  # counted from 1, or 0 for none
FAULT, FAULT_TIME, FAULT_VALUE = Name("fault"), Name("time of the fault"), Name("value at fault")

# The draws of segments have these nodes, to which a motion, an event or a variate adds its number.
CUT_NODE, CROSSING_NODE, PASSAGE_NODE, CHOICE_NODE, JUMP_NODE = range(0, 320, 64)
NODES_TO_A_JUMP = 64

# Values that last for one step or less.
SUBSTEP_INCREMENT = Family("increment over the substep")  # by motion
NEXT, PREVIOUS = Family("next value"), Family("previous value")  # by state
UNKNOWN, FLOW = Family("unknown of an implicit step"), Family("flow of the drift")
NEXT_TIME = Name("time after the step")
NOW, SOON = Name("time before the substep"), Name("time after the substep")
IS_WHOLE = Name("segment is the whole step")
