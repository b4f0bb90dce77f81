"""Seeded problems with states that may take strides, for the audits of `mixed_problems.py`.

Few of the mixed problems are smooth throughout. These are, at least until a contact changes.
"""

import mixed_problems as mixed

from chain_model import Problem


def _oscillator(problem, dice):
    """Up to some twenty periods, over which the errors add up."""
    rate = round(dice.pick(6, 20, 60, 120) / problem["t_end"], 3)
    problem["states"] = f"c = {dice.pick(1, '0.5 + 0.3*sin(2*pi*x)')}; d = 0"
    problem["kinetics"] = dice.pick(
        f"c = {rate}*d; d = -{rate}*c + p",
        f"c = {rate}*d; d = {rate}*({dice.pick(0.5, 3)}*(1 - c^2)*d - c) + p",
        f"c = {rate}*(c - c^3 - d); d = {rate}*0.2*(c + 0.1*p)",
    )
    _let_act(problem, dice)


def _cascade(problem, dice):
    """States that set out from 0, one after the other."""
    rate = dice.pick(2, 30, 1e4)
    problem["states"] = "a = 0; b = 0; c = 0"
    problem["kinetics"] = f"a = 1 + p - a; b = {rate}*(a - b); c = 3*b^2/(0.1 + b^2) - c"
    if dice.pick(True, False):
        problem["solutes"] = f"a = {dice.number(0.01, 1)}"
    _let_act(problem, dice)


def spreading_solutes(problem, dice):
    """These are the states with which the continuum may stride too."""
    problem["states"] = f"c = {dice.pick(0, 0.6, '0.5 + 0.3*cos(2*pi*x)')}"
    problem["kinetics"] = dice.pick(
        "c = 0",
        f"c = {dice.pick(1, 5, 1000)}*(0.5 + p - c)",
        "c = (0.2 - 0.3*p + 1.5*c^4/(1 + c^4))*(2 - c) - c",
        "c = 1/(1 + rho) - c*(1 + 0.5*sin(3*t))",
        "c = 1 + cos(2*pi*x) - c",
        "c = 1 - c*d^2; d = c*d^2 - d + 0.2*p",
    )
    problem["solutes"] = f"c = {dice.pick(dice.number(0.01, 0.1), dice.number(0.1, 1))}"
    if "d =" in problem["kinetics"]:
        problem["states"] += "; d = 0.8"
        problem["solutes"] += "; d = 0.05"
    _let_act(problem, dice)


def _let_act(problem, dice):
    for _ in range(dice.pick(1, 1, 2)):
        strength = dice.number(-0.4, 0.4)
        acted_on = dice.pick("size", "size", "stiffness", "drag", "speed", "drift")
        if acted_on in ("speed", "drift"):
            problem[acted_on] = f"{strength / 2}*c/(1 + c^2)"
        else:
            problem[acted_on] = f"1 + {strength}*c/(1 + c^2)"


def _smooth_load(problem, dice):
    side = dice.pick(*[side for side in ("left", "right") if side not in problem])
    size = dice.number(0.05, 0.35)
    problem[side] = "free"
    problem[f"{side}_load"] = dice.pick(size, f"{size}*(1 + 0.5*sin(5*t))")


def _smooth_drift(problem, dice):
    speed = dice.number(-0.6, 0.6)
    term = dice.pick(speed, f"{speed}*sin(2*pi*x)", f"{speed}*cos(2*pi*(x - t))")
    problem["drift"] = f"{problem.get('drift', 0)} + {term}"


def _free_end(problem, dice):
    """That is the default."""


_ENDS = (_free_end, mixed.fixed_end, mixed.fixed_end, _smooth_load)
_OF_THE_CHAIN = (mixed.kinds, mixed.graded_traits, mixed.own_speeds, mixed.neighbours)


def smooth_keywords(seed, for_continuum=False):
    dice = mixed.Dice(seed)
    level = dice.number(1.2, 1.8)
    problem = {
        "x_min": 0,
        "x_max": 1,
        "density": dice.pick(level, f"{level} + {dice.number(0.05, 0.2)}*sin(2*pi*x)"),
        "force": dice.pick("1 - w", "1 - w", "1/w - 1", "linear", "quadratic", "porous"),
        "diffusivity": dice.pick(1, dice.number(0.2, 2)),
        "n": dice.pick(3, 4, 5, 10, 16, 25, 41),
        "t_end": dice.pick(0.3, 1, 2, 10),
        "frames": dice.pick(1, 4, 10, 40),
        "tol": dice.pick(1e-2, 1e-3, 1e-4, 1e-5, 1e-5, 1e-6, 1e-7),
    }
    if dice.pick(True, False, False, False):
        mixed.ring(problem, dice)
    else:
        for _ in range(2):
            dice.pick(*_ENDS, *[mixed.wall] * (not for_continuum))(problem, dice)
    if for_continuum:
        spreading_solutes(problem, dice)
    else:
        dice.pick(mixed.inner_states, _oscillator, _cascade, spreading_solutes)(problem, dice)
        problem.pop("division", None)
        if dice.pick(True, False):
            dice.pick(*_OF_THE_CHAIN)(problem, dice)
    if dice.pick(True, False, False):
        _smooth_drift(problem, dice)
    if for_continuum:  # which does not stride with these
        problem.pop("drift", None)
        problem.pop("speed", None)
    if dice.pick(True, False, False, False):
        problem["stiffness"] = f"({problem.get('stiffness', 1)})*(1 + 0.3*sin(4*t))"
    return problem


def smooth_problem(seed, for_continuum=False):
    return Problem(**smooth_keywords(seed, for_continuum))
