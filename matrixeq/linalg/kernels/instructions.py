"""The instruction set of the interpreter in `machine`. Importing it does not import numba.

The memory is an array of registers. An instruction is (opcode, target, count, a, b, c, d), and
writes `count` registers from `target` on. If its operands are not contiguous, `a` is an index into
a table that lists their registers in pairs. A *member* is one problem of a batch.
"""

#: How many members run side by side in the vectorised interpreter.
SIMD_WIDTH = 8

#: The registers that hold 0, 1, whether the member has passed every check, and LAPACK's INFO.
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
#: Jump to instruction `target` if register a is at most register b.
JUMP = 5
#: Call the BLAS or LAPACK routine at address `b`, on the registers that the table lists.
CALL = 6
#: Least squares by QR, for `count` rows, `a` columns and `b` right sides. Vectorised only.
LEAST_SQUARES = 7

#: The function numbers of FUNCTION.
DIVIDE, ROOT, MAXIMUM, POWER, EXP, LOG, SIN, COS = range(8)

#: Every routine is called with this many arguments, and ignores those that it does not take.
ARGUMENTS = 15
