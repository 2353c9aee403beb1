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

#: The largest residual, relative to the data, that may be put down to rounding. Huge entries make
#: any backward error small, so an answer's residual must also be below this fraction of the data.
MAX_EXCUSED_RESIDUAL = 1e-2

#: Rounding errors of more than this many times the data excuse no residual at all. Only inverting a
#: singular value that counts as zero gives so large a point.
MAX_EXCUSING_NOISE = 4.0

#: An estimated forward error above this, fewer than six digits, gives an IllConditionedWarning.
FEW_DIGITS = 1e-6

#: When correct digits are counted, the answer's norm is taken to be at least this fraction of the
#: residual, since a zero answer has no relative error.
NEGLIGIBLE_ANSWER = 1e-4

#: A rough condition estimate may be off by 1000, so above this it is worth improving: warnings
#: begin near 1e10, and for a fit near the root of that.
ILL_CONDITIONED = 1e7

#: Singular values that count as zero must lie this far below the rest. Without such a gap, they are
#: as likely to be real as the ones just above them.
RANK_GAP = 1e3

#: A user's rank cutoff is relative to the operator's norm, which normalising leaves below this.
NORMALISED_NORM = 4.0

#: Tiny entries may be rounding errors only if one exceeds this fraction of the median of the other
#: entries. Rounding leaves about EPS, so far smaller ones were meant.
LEAST_NOISE = EPS / 100

#: In a generalized eigenvalue α / β, a part below this fraction of its matrix's norm counts as
#: zero. It is a few hundred EPS, to allow for the backward error of the QZ algorithm.
QZ_ZERO = 1e-13

#: A matrix has full column rank if a solve recovers a Gaussian x from M x to this absolute error. A
#: null vector would leave x's component along it, which is smaller once in ten thousand draws.
UNSEEN_NULL_VECTOR = 1e-4

#: Squared singular values above this fraction of their sum are too large to hide a decrease of the
#: objective from the check of the gradient.
SEEN_BY_GRADIENT = 1e-7

#: Constraints are taken to bound X ⪰ 0 if they bound ⟨T, X⟩ for a T whose least eigenvalue is this
#: fraction of its norm. A T nearer to singular would allow a huge X.
BOUNDING_MARGIN = 1e-7

#: The residual that rounding may leave when X is in thin factors, relative to ‖operator‖ ‖X‖.
#: Sparse products sum only a few terms, so unlike `rounding` it does not grow with the size.
FACTORED_ROUNDING = 64 * EPS

#: Two matrices this close differ by a few rounding errors, and count as equal.
SAME_VALUE = 32 * EPS

#: An asymmetry up to this share of a matrix's largest entry is taken for rounding. numpy prints
#: eight digits, so pasted data stays below it, and it is no more than CONIC_TOL excuses anyway.
NEARLY_SYMMETRIC = 1e-7

#: To choose the sign of a Riccati equation, Q and G are scaled to a unit diagonal, and eigenvalues
#: below this count as zero. At 3e-11, it is well above the rounding errors of forming them.
NEARLY_SEMIDEFINITE = NEARLY_SYMMETRIC**1.5

#: Rounding spreads the eigenvalues of a Jordan block of order k by the k-th root of EPS, so
#: eigenvalues as far apart as this may still be one.
DEFECTIVE_SPREAD = 3e-3

#: Huge entries can nearly satisfy conic constraints that are infeasible. So in a conic model the
#: size of a point may loosen the tolerance by no more than this factor.
CONIC_LOOSENING = 100.0

#: A duality gap is relative to ‖cost‖ ‖X‖, but to at most this many times the cost's value and the
#: size of the data. Otherwise huge entries that cost nothing would make every gap look small.
COST_LOOSENING = 10.0

#: For an entrywise loss, the data's root mean square counts as at most this many times its median.
#: The loss ignores the size of outliers, so they must not loosen its checks.
OUTLIER_FACTOR = 10.0

#: A matrix that is strictly definite only by a componentwise test must stay so under changes of
#: this many times the equations' componentwise backward error, to allow for their conditioning.
COMPONENTWISE_CONDITION = 100.0

#: An answer is huge if its terms are this many times the data that they add up to. Its size would
#: then excuse any gradient, so its optimality is checked in other ways too.
HUGE_ANSWER = 1e4

#: The backward error, in levels of rounding, that is allowed to a stable method whose
#: transformations are not orthogonal.
STABLE_ROUNDINGS = 100.0

#: An inequality with this much slack, relative to the point, counts as inactive when uniqueness is
#: decided. A conic solver leaves far less at an active one.
INACTIVE_SLACK = 1e-4

#: The dual residual that a Farkas certificate may have, in levels of rounding. A residual of 1e-8
#: would "prove" infeasible every model whose solutions are 1e8 times larger than its data.
PROOF_ROUNDINGS = 20

#: A proof must rule out every point up to this many times the size that the data suggests.
PROOF_RADIUS = 1e3

#: X ⪰ 0, X₁₁ = δ and X₁₂ = 1 hold at X₂₂ = 1/δ. Yet for any η > δ they have a false certificate
#: with margin 2η and dual residual η². So in a cone, margin² must be this many times the dual
#: residual.
CONIC_PROOF_MARGIN = 100.0

#: A second Farkas certificate must pass too if its margin is this many times the first's, and its
#: dual residual per margin is within this factor. Smaller differences arise by chance.
BETTER_PROOF = 10.0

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

#: A closed loop counts as stable only by chance if errors in the data of this many times EPS could
#: make it unstable.
CHANCE_MARGIN = 100.0

#: With a cross term, a Riccati solution can cancel to zero. Its error is then relative to this
#: fraction, about 1e-4, of the size that Q alone would give it.
CANCELLED_SOLUTION = EPS**0.25

#: A loop that is not near the boundary keeps its Schur form if it changes by no more than this.
SAME_CLOSED_LOOP = 1e-9

#: If an inequality's slack and multiplier are both below this, relative to their scales, strict
#: complementarity fails and the solution may have no derivative. Data that has been rounded to nine
#: digits cannot tell whether it is active.
KINK = 1e-9

#: A conic answer is differentiated as it is if its conditions hold this well, and else refined.
ACCURATE_CONDITIONS = 1e-8

#: The residual up to which a Gramian for a Gaussian vector is evidence of stability. An unstable
#: mode would leave a residual of that vector's squared component along it, which is this small once
#: in four thousand draws.
UNSEEN_MODE = 1e-7

#: Compiled code accepts an answer only if its forward error is bounded by this, and its backward
#: error by this share of the tolerance. The ordinary solve then has no cause to warn or to refuse.
COMPILED_ERROR = FEW_DIGITS / 100
COMPILED_SHARE = 0.1

#: A program multiplies its one-sample estimate of ‖inverse‖ by this. With the margin of
#: COMPILED_ERROR, the sample must then be a thousand times too low before a warning is missed.
COMPILED_SAFETY = 10.0

#: If a program's bound on the condition number is at most this, the ordinary solve would not have
#: refined its answer in extra precision either. That bound is about a hundred times too high.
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
    """The forward error above which to warn. A loose `tol` accepts more, and so raises it."""
    return min(max(FEW_DIGITS, 1e3 * tol), 0.1)
