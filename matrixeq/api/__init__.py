"""What the user calls: Problem, solve, lstsq, Solution and solve_many."""
