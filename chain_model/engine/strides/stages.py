"""The method of a stride: Rodas5P, a Rosenbrock method of fifth order that is L-stable.

It needs no history and no iteration. For M y′ = F(y), with the slopes J of F, stage i solves

    (M − γh J) k_i = γh F(y + Σ_j a_ij k_j) + γ M Σ_j c_ij k_j        over all j < i

The last stage is added to its own point to give the result. It is also the estimate of the error.
The coefficients are those of G. Steinebach, BIT Numerical Mathematics 63, 27 (2023).
"""

from chain_model.engine.compiling.marks import part_of
from chain_model.engine.control import Control
from chain_model.engine.copying import copy_values
from chain_model.engine.strides import matrix
from chain_model.engine.strides.flux_form import (
    FluxForm,
    add_multiple,
    rows_of,
    scalar_columns,
)
from chain_model.engine.strides.matrix import GAMMA

STAGES = 8
# fmt: off
# The rows of the two triangles, from the second stage on. The last three points each add the stage
# before them to its own point, and so need no a.
_A = (
    3.0,
    2.849394379747939, 0.45842242204463923,
    -6.954028509809101, 2.489845061869568, -10.358996098473584,
    2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641,
    -7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
    0.030198172008377946,
)
_C = (
    -14.155112264123755,
    -17.97296035885952, -2.859693295451294,
    147.12150275711716, -1.41221402718213, 71.68940251302358,
    165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306,
    24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
    -0.6610691825249471,
    30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
    -19.097331116725623, -28.087943162872662,
    37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
    -40.06618937091002, -54.66780262877968, -9.48861652309627,
)
# fmt: on
_PART = "the stages of a stride"


@part_of(_PART)
def take_stage(form: FluxForm, stage: int, control: Control) -> None:
    """Solve for it, and go to the next point. The fluxes and sources must be those of its own."""
    vector = form.stages[rows_of(form, stage)]
    first = stage * (stage - 1) // 2
    for row in range(len(vector)):
        values = vector[row]
        for j in range(len(values)):
            values[j] = 0.0
        for earlier in range(stage):
            part = form.stages[rows_of(form, earlier)][row]
            add_multiple(values, GAMMA * _C[first + earlier], part)
    of_scalars = vector[0, scalar_columns(form)]
    for k in range(len(of_scalars)):
        of_scalars[k] *= form.scalars.inertia[k]

    flux = form.flux if stage else form.start_flux
    source = form.source if stage else form.start_source
    matrix.add_rates(form, vector, GAMMA * control.h, flux, source)
    matrix.solve(form, vector)
    control.linear_solves += 1
    _go_to_next_point(form, stage)


@part_of(_PART)
def _go_to_next_point(form: FluxForm, stage: int) -> None:
    first = stage * (stage + 1) // 2
    for row in range(len(form.point)):
        point = form.point[row]
        if first >= len(_A):
            add_multiple(point, 1.0, form.stages[rows_of(form, stage)][row])
            continue
        copy_values(point, form.start[row], len(point))
        for earlier in range(stage + 1):
            part = form.stages[rows_of(form, earlier)][row]
            add_multiple(point, _A[first + earlier], part)
