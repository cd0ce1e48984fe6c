"""The `solver` setting, and running any solver on a batch of problems."""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from hidx import plugins
from hidx.arrays import Array
from hidx.engine.definition import check_keywords, keyword_model
from hidx.engine.settings import parsed
from hidx.errors import HidxError, within
from hidx.likelihood.profiled import Profile, Profiled
from hidx.solvers.problem import Problem, certificate

FITS_PER_TASK = 1000


@dataclass(frozen=True)
class Solver:
    """A solver by name, so that each worker loads its own."""

    name: str
    options: dict[str, Any]
    tolerance: float
    batch: int

    @property
    def description(self) -> dict[str, Any]:
        release = plugins.release("solver", self.name)
        return {"name": self.name, **self.options} | ({"package": release} if release else {})

    def solve(
        self, likelihood: Profiled, exact: Profile, gap: Array, seeds: Array
    ) -> tuple[Profile, Array]:
        """A batch and its gaps, with the signal's factors at their `exact` fit. A bad x is NaN."""
        if self.name == "newton":  # which found that fit
            return exact, gap
        problem = likelihood.near(exact)
        x = self._unweighted(problem, seeds)
        x = np.where(problem.matrix.any(-2), x, 0)  # a step that no bin sees is left at zero
        physical = (np.isfinite(x) & (x >= 0)).all(-1)
        x[~physical] = np.nan
        gap = np.where(physical, certificate(problem, np.nan_to_num(x)), np.inf)
        return likelihood.profile(x), gap

    def _unweighted(self, problem: Problem, seeds: Array) -> Array:
        """Solvers know no weights, and one background: fits that share it go together."""
        if problem.weights is None:
            return self._call(problem, seeds)
        whole = problem.unweighted()
        backgrounds, group = np.unique(whole.background, axis=0, return_inverse=True)
        x = np.empty((len(seeds), whole.matrix.shape[-1]))
        for number, background in enumerate(backgrounds):
            own = group == number
            part = Problem(whole.matrix[own], whole.counts[own], background, whole.steps)
            x[own] = self._call(part, seeds[own])
        return x

    def _call(self, problem: Problem, seeds: Array) -> Array:
        fits, (rows, columns) = len(problem.counts), problem.matrix.shape[-2:]
        batch = problem._replace(matrix=np.broadcast_to(problem.matrix, (fits, rows, columns)))
        x = plugins.load("solver", self.name)(batch, seeds, **self.options)
        if np.shape(x) != (fits, columns):
            raise HidxError(
                f"the solver {self.name!r} gave the shape {np.shape(x)}, not {(fits, columns)}"
            )
        return x


def solver(value: Any) -> Solver:
    options = {"name": value} if isinstance(value, str) else dict(value)
    name = options.pop("name", "newton")
    function = plugins.load("solver", name)
    with within(name):
        options = check_keywords(keyword_model(function), options)
    tolerance, batch = getattr(function, "tolerance", 0), getattr(function, "batch", FITS_PER_TASK)
    return Solver(name, options, tolerance, batch)


SolverSetting = Annotated[Any, parsed(solver)]
