"""How an attempt at a step ends, and why a loop of steps returns."""

# The outcomes of an attempt.
SOLVED = 0
UNSETTLED = 1  # it must be solved again, with new tangents or with another wall touched
LATE = 2  # it has passed an event by too much, and a nearer aim is set
INACCURATE = 3
UNSTABLE = 4
NOT_FINITE = 5
NOT_CONVERGED = 6
DIVERGED = 7
BAD_DRIFT = 8
ABRUPT_DRIFT = 9
RISING_SPEED = 10
CROSSING = 11
CRUSHED = 12
BLOW_UP = 13
OUT_OF_RANGE = 14
BAD_DIVISION = 15
BAD_DEATH = 16
BAD_END = 17
BAD_LOAD = 18
ENDS_MEET = 19
BAD_STATE = 20
BAD_TRAIT = 21
UNSTABLE_STATES = 22
VOID = 23
BAD_CONDITION = 24
BAD_BIRTH = 25
STILL_DIVIDING = 26
BAD_INFLOW = 27
PILED_UP = 28
LEAVES_WALL = 29
NOTHING_TO_HOLD = 30
PAST_POLE = 31
KINKED = 32  # a stride has passed a change of contact

# Why a loop returns.
ARRIVED = 100  # at the time that was asked for
PAUSED = 101  # its attempts are used up
STUCK = 102  # no step is left to try
REMESH = 103  # Python must step in: the arrays no longer fit, or nothing is left in them
NEWCOMERS = 104  # Python must give the traits of those who enter next
ROUGH = 105  # only ordinary steps can go on; a stride may have this as its outcome too

_CRUSH = "the drift presses the chain on a fixed end harder than the force can bear"
_BAD_RATE = (
    "{0} is negative or not finite at x = {{:.6g}}. Write it as max(…, 0), and put what that cuts "
    "off into {1}"
)
# What the user is told if an outcome ends a run. The place of the failure fills the empty braces.
CAUSES = {
    UNSETTLED: "the rates, the traits, the states or a wall's touch do not settle within a step",
    INACCURATE: "the error allowed by tol cannot be met",
    UNSTABLE: "the drift or an attracting force makes the implicit step unstable",
    NOT_FINITE: "the force is not finite at the distances reached",
    NOT_CONVERGED: "Newton's method did not converge",
    DIVERGED: "the solution is no longer finite",
    BAD_DRIFT: "the drift is not finite at x = {:.6g}",
    ABRUPT_DRIFT: "the drift changes too abruptly for the step to converge",
    RISING_SPEED: "the drift rises with rho at x = {:.6g}. Walkers then bunch on the scale of "
    "one gap, so the chain has no continuum limit; to walk left, mirror x",
    CROSSING: "particles would cross: the force does not keep them apart",
    CRUSHED: f"particles would cross: {_CRUSH}",
    BLOW_UP: f"the density would blow up: {_CRUSH}",
    OUT_OF_RANGE: "the density leaves the range in which the force is finite and falls "
    "with distance",
    BAD_DIVISION: _BAD_RATE.format("division", "death"),
    BAD_DEATH: _BAD_RATE.format("death", "division"),
    BAD_END: "the load or the speed of an end is not finite",
    BAD_LOAD: "the force cannot bear the load on an end",
    BAD_STATE: "the state {name} of {cell} at x = {:.6g} becomes infinite, or its kinetics have no "
    "value there",
    BAD_TRAIT: "the {name} of {cell} at x = {:.6g} ceases to be positive and finite",
    PAST_POLE: "the kinetics of {cell} at x = {:.6g} come to divide by 0; keep the state in the "
    "divisor from going too far, as c/(K + max(c, 0)) does",
    UNSTABLE_STATES: "the states run away faster than any step can follow",
    VOID: "a solute would spread across the empty stretch at x = {:.6g}, for which the continuum "
    "has no law; only the chain can run it",
    BAD_CONDITION: "divide_when or die_when has no value for {cell} at x = {:.6g}",
    BAD_BIRTH: "at_birth gives the state {name} of {cell} at x = {:.6g} no finite value",
    STILL_DIVIDING: "divide_when still holds for {cell} at x = {:.6g} just after its birth, so it "
    "would divide without end. Let at_birth set the states so that it does not, also for the "
    "rarest draw",
    ENDS_MEET: "the ends close on each other",
    BAD_INFLOW: "the inflow is negative or not finite. Write it as max(…, 0); only an open end "
    "lets mass out",
    PILED_UP: "the force cannot push the inflow on, so cells pile up at the wall. Lower the "
    "inflow, or take a force without a bound, such as 'porous'",
    LEAVES_WALL: "the force pulls the cells away from the wall that feeds them, for which the "
    "continuum has no law; only the chain can run it",
    NOTHING_TO_HOLD: "the chain has died out, so its fixed or loaded end has nothing to act on, "
    "and the inflow cannot begin a new one; make that end a wall",
}
