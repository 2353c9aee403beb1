"""Every threshold that decides an outcome, with its reason. All are relative."""

import math
import sys

EPS = sys.float_info.epsilon

#: Default backward error without inequalities. A stable method beats it by five digits, which
#: leaves room for data that is consistent only to its own rounding.
LINEAR_TOL = 1e-10

#: Default error in the optimality conditions with inequalities or cones. Interior-point solvers
#: stall near the square root of EPS.
CONIC_TOL = 1e-7

#: The largest residual, relative to the data, that rounding may excuse. Huge entries make any
#: backward error small, so an answer must also explain at least this much of the data.
MAX_EXCUSED_RESIDUAL = 1e-2

#: An estimated forward error above this, fewer than six digits, earns an IllConditionedWarning.
FEW_DIGITS = 1e-6

#: A backward stable method leaves a backward error of up to this share of `rounding`.
STABLE_SHARE = 0.2

#: Digits are counted against at least this share of the residual, as a zero answer has none.
NEGLIGIBLE_ANSWER = 1e-4

#: A rough condition estimate may be off by 1000, so above this it is worth improving: warnings
#: begin near 1e10, and for a fit near the root of that.
ILL_CONDITIONED = 1e7

#: Singular values that count as zero must lie this far below the rest. Without such a gap, they are
#: as likely to be real as the ones just above them.
RANK_GAP = 1e3

#: What computing and storing thin factors may leave in a residual, relative to ‖operator‖ ‖X‖.
#: Sparse products sum only a few terms, so unlike `rounding` it does not grow with the size.
FACTORED_ROUNDING = 64 * EPS

#: Two matrices this close are one matrix spelled in two ways: a few roundings apart.
SAME_VALUE = 32 * EPS

#: An asymmetry up to this share of a matrix's largest entry is taken for rounding. numpy prints
#: eight digits, so pasted data stays below it, and it is no more than CONIC_TOL excuses anyway.
NEARLY_SYMMETRIC = 1e-7

#: Rounding spreads the eigenvalues of a Jordan block of order k by the k-th root of EPS, so
#: eigenvalues as far apart as this may still be one.
DEFECTIVE_SPREAD = 3e-3

#: In a cone, huge entries can nearly meet constraints that nothing meets. So there a point's size
#: may loosen the tolerance by no more than this factor.
CONIC_LOOSENING = 100.0

#: An answer is huge if its terms are this many times the data that they add up to. Its size would
#: then excuse any gradient, so its optimality is checked in other ways too.
HUGE_ANSWER = 1e4

#: The roundings that a stable method may commit, in decompositions that are not orthogonal.
STABLE_ROUNDINGS = 100.0

#: An inequality with this much slack, relative to the point, counts as inactive when uniqueness is
#: decided. A conic solver leaves far less at an active one.
INACTIVE_SLACK = 1e-4

#: The backward error of a proof of infeasibility, in levels of rounding. One that missed by 1e-8
#: would also "prove" it of every model whose solutions are 1e8 times larger than its data.
PROOF_ROUNDINGS = 20

#: A proof must rule out every point up to this many times the size that the data suggests.
PROOF_RADIUS = 1e3

#: X₁₁ = δ and X₁₂ = 1 hold at X₂₂ = 1/δ, and yet have "proofs" with a margin of 2η and a miss of
#: η², for any η > δ. So in a cone the square of the margin must be this many times the miss.
CONIC_PROOF_MARGIN = 100.0

#: In facial reduction, an eigenvalue of a multiplier exposes a face if it has this share of the
#: norm of them all. Smaller ones may be the solver's noise.
EXPOSING_SHARE = 1e-3

#: A face is known only to the root of rounding, so a proof on faces needs a margin well above that.
FACIAL_MARGIN = 1e-5

#: The factors on the two sides of a Riccati term are one matrix if each row and column agrees this
#: well. They may have been multiplied out in different orders.
SAME_FACTOR = 1e-12

#: A closed loop counts as stable only if it stays so when each entry of its terms changes by this
#: share. Rounding X and the gain alone comes to a few EPS.
STABILITY_MARGIN = 8 * EPS

#: Rounding splits a double eigenvalue on the boundary by the root of EPS. A closed loop with less
#: than this margin may come from such a pair, and is refined until that is settled.
NEAR_BOUNDARY = 1e-6

#: A closed loop is stable by chance if this many roundings of the data could end its stability.
CHANCE_MARGIN = 100.0

#: A loop that is not near the boundary keeps its Schur form if it changes by no more than this.
SAME_CLOSED_LOOP = 1e-9

#: An inequality whose value and multiplier are both below this, each beside its scale, is taken
#: to be at a kink. Data that has been rounded to nine digits cannot tell on which side it lies.
KINK = 1e-9

#: A conic answer is differentiated as it is if its conditions hold this well, and else refined.
ACCURATE_CONDITIONS = 1e-8

#: The residual of a Gramian that counts as evidence of stability. An unstable mode would leave the
#: square of its part of a Gaussian vector, which is this small once in four thousand times.
UNSEEN_MODE = 1e-7

#: Compiled code accepts an answer only if its forward error is bounded by this, and its backward
#: error by this share of the tolerance. The ordinary solve then has no cause to warn or to refuse.
COMPILED_ERROR = FEW_DIGITS / 100
COMPILED_SHARE = 0.1

#: A program's bound on the condition number is some hundred times too high. Up to this bound, a
#: closed form would not have refined its answer in extra precision.
UNREFINED_CONDITION = 1e6

#: In compiled code, norms within these bounds have lost nothing to underflow or overflow.
COMPILED_RANGE = 1e-60, 1e60


def rounding(dimension: int) -> float:
    """The level of rounding noise in products of matrices with this many rows or columns.

    It is also the rank rule: a singular value below this fraction of the operator's norm counts
    as zero. Rounding errors add up like a random walk, hence the square root.
    """
    return 10 * EPS * math.sqrt(max(dimension, 4))


def warning_level(tol: float) -> float:
    """The forward error that earns a warning. Digits that `tol` itself gives away need none."""
    return min(max(FEW_DIGITS, 1e3 * tol), 0.1)
