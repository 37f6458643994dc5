"""The augmented QP as a method: with linear costs the budget is one of its equations."""

from dataclasses import dataclass

import numpy as np

from strategies.optimize.methods.base import BY_SEARCH, BlendMethod, Solve
from strategies.optimize.methods.blends import Blend, BlendSolver, pursue
from strategies.optimize.methods.chen.augmented import AugmentedProgram, executable, gradient_scale, raw_answer, rewards
from strategies.problem.problem import Answer, Problem


@dataclass(frozen=True)
class AugmentedQP(BlendMethod, name="qp"):
    """A quadratic program in the weights, purchases and sales, for linear costs."""

    handles = BY_SEARCH | {"a turnover cap"}

    def start(self) -> Solve:
        program = AugmentedProgram()

        def solver_for(problem: Problem) -> BlendSolver:
            def solve(blend: Blend) -> Answer:
                sides = np.zeros(2 * len(problem.mu))
                linear = np.concatenate([-rewards(problem, blend), sides, [blend.charge, -blend.charge]])
                program.load(problem, blend, np.zeros(len(linear)), budget=True)
                return raw_answer(problem, *program.solve(linear / gradient_scale(problem, blend)))

            return solve

        return lambda problem: executable(problem, pursue(problem, solver_for))
