"""The instruction set of the interpreter in `machine`. Importing it does not import numba.

The memory is a list of registers. An instruction is (opcode, target, count, a, b, c, d), and
writes `count` registers from `target` on. Where its operands are scattered, `a` is the place in a
table from which their registers are listed in pairs.
"""

#: How many members run side by side in the vectorised interpreter.
SIMD_WIDTH = 8

#: The registers that hold 0 and 1, whether the member is still sound, and LAPACK's INFO.
ZERO, ONE, SOUND, INFO = range(4)

#: Each target is the sum of the products of `b` pairs.
SUMS = 0
#: Register c times the registers from a on, plus register d times those from b on.
COMBINE = 1
#: The inner product of the registers from a on with those from b on.
DOT = 2
#: Function number `b` of each pair.
FUNCTION = 3
#: The member fails unless the first of each pair is at most the second.
REQUIRE = 4
#: Go on at instruction `target` if register a is at most register b.
JUMP = 5
#: Call the BLAS or LAPACK routine at address `b`, on the registers that the table lists.
CALL = 6
#: Least squares by QR, for `count` rows, `a` columns and `b` right sides. Vectorised only.
LEAST_SQUARES = 7

DIVIDE, ROOT, MAXIMUM, POWER, EXP, LOG, SIN, COS = range(8)

#: Every routine is called with this many arguments, and ignores those that it does not take.
ARGUMENTS = 15
