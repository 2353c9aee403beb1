"""Hand-eye calibration: the pose of a camera on a robot's hand, from A X = X B.

Each A is a motion of the hand, and each B is the same motion as the camera saw it. The rotation is
a homogeneous fit, and the translation then a plain one (Andreff, Horaud and Espiau, 2001).
"""

import numpy as np
from scipy.spatial.transform import Rotation

import matrixeq as mq

rng = np.random.default_rng(0)
true_R, true_t = Rotation.from_rotvec([0.3, -1.1, 0.6]).as_matrix(), np.array([0.05, 0.0, 0.12])
RA, tA = Rotation.from_rotvec(rng.standard_normal((8, 3))).as_matrix(), rng.uniform(-1, 1, (8, 3))
RB = true_R.T @ RA @ true_R + 1e-3 * rng.standard_normal(RA.shape)
tB = (RA @ true_t + tA - true_t) @ true_R + 1e-3 * rng.standard_normal(tA.shape)

# Zero fits A X = X B exactly, so the norm of a rotation fixes the scale.
X = mq.Unknown((3, 3), "X")
motions = [A @ X == X @ B for A, B in zip(RA, RB, strict=True)]
solution = mq.lstsq(motions, subject_to=mq.norm(X) == np.sqrt(3))
print(solution)
U, _, Vh = np.linalg.svd(solution[X] * np.sign(np.linalg.det(solution[X])))
R = U @ Vh

t = mq.Unknown(3, "t")
shift = mq.lstsq(A @ t + a == R @ b + t for A, a, b in zip(RA, tA, tB, strict=True))[t]
angle = np.degrees(Rotation.from_matrix(R.T @ true_R).magnitude())
print(f"The rotation is off by {angle:.3f} degrees,")
print(f"and the translation by {1000 * np.linalg.norm(shift - true_t):.2f} mm.")

one_motion = mq.lstsq(RA[0] @ X - X @ (true_R.T @ RA[0] @ true_R) == np.zeros((3, 3)))
print(f"One motion alone would leave {len(one_motion.null_space())} directions free.")
