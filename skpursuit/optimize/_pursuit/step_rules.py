"""Rules for the length of a step along a direction."""

from ..._numerics import Line
from ..._utils import check_above
from .._atoms import Dictionary, FiniteSet, exact_atom_set
from .problem import Problem

# Backtracking first lowers its estimate a little, so that steps can lengthen again,
# then doubles it until the bound holds. So many doublings span 30 orders of magnitude.
_ESTIMATE_DECAY = 0.9
_MAX_DOUBLINGS = 100
# Relative slack in the sufficient-decrease test, so that rounding cannot reject an
# exact bound.
_DECREASE_SLACK = 1e-3
# A relative decrease below this cannot be measured by a difference of values.
_MEASURABLE_DECREASE = 1e-12


class Step:
    """A rule for the length of a step. Each run works on its own copy."""

    name: str
    #: The smoothness constant in use, given or estimated.
    smoothness: float | None = None

    def _prepare(self, problem: Problem) -> None:
        """Find the constants that the rule needs, or refuse the problem."""

    def _length(self, line: Line) -> float:
        """Return a step; the caller cuts it to the limit."""
        raise NotImplementedError


class LineSearch(Step):
    """The step that minimizes the objective."""

    name = "line_search"

    def _length(self, line: Line) -> float:
        guess = line.descent / (self.smoothness * line.square) if self.smoothness else 1
        step = line.minimize(guess)
        if 0 < step < line.limit:
            self.smoothness = line.descent / (step * line.square)
        return step


class OpenLoop(Step):
    """``2 / (t + 2)``: unified paper, Algorithm 2, Variant 0."""

    name = "open_loop"

    def _length(self, line: Line) -> float:
        return 2 / (line.n_iter + 2)


class ShortStep(Step):
    """The step that minimizes the quadratic bound from a smoothness constant.

    Parameters
    ----------
    smoothness : float, default=None
        A Lipschitz constant of the gradient. None takes the objective's.
    """

    name = "short"

    def __init__(self, smoothness: float | None = None) -> None:
        check_above("smoothness", smoothness, 0, optional=True)
        self.smoothness = smoothness

    def _prepare(self, problem: Problem) -> None:
        self.smoothness = self.smoothness or problem.objective.smoothness
        if self.smoothness is None:
            raise ValueError(
                f"step={self.name!r} needs a smoothness constant; the objective has "
                f"none. Pass step={type(self).__name__}(smoothness), or use "
                "'line_search' or 'backtracking'."
            )
        self._constant = self.smoothness

    def _length(self, line: Line) -> float:
        return line.descent / (self._constant * line.square)


class DiameterStep(ShortStep):
    """The short step, with the diameter of the hull for the length of the direction.

    Parameters
    ----------
    smoothness : float, default=None
        A Lipschitz constant of the gradient. None takes the objective's.
    diameter : float, default=None
        A bound on the diameter of the atoms. None takes the set's own.
    """

    name = "diameter"

    def __init__(
        self, smoothness: float | None = None, *, diameter: float | None = None
    ) -> None:
        super().__init__(smoothness)
        check_above("diameter", diameter, 0, optional=True)
        self.diameter = diameter

    def _prepare(self, problem: Problem) -> None:
        super()._prepare(problem)
        try:
            diameter = self.diameter or exact_atom_set(problem.atom_set)._diameter()
        except ValueError:
            raise ValueError(
                "step='diameter' needs a diameter, and these atoms have none. Pass "
                "step=DiameterStep(diameter=...), or use 'line_search', 'short', "
                "'backtracking' or 'open_loop'."
            ) from None
        self._constant *= diameter**2

    def _length(self, line: Line) -> float:
        return line.descent / self._constant


class CurvatureStep(Step):
    """The affine-invariant step: the descent over a curvature constant.

    Parameters
    ----------
    curvature : float, default=None
        Over the hull, the curvature constant of the objective on it. Over the span or
        cone, the matching-pursuit curvature on the atoms scaled by `rho`. None computes
        a bound for a finite set from the atoms' images under a :class:`Composed`
        objective's matrix, which no change of variables alters.
    rho : float, default=1.0
        The bound on the atomic norms for which `curvature` holds. Not used over the
        hull, or if `curvature` is None.
    """

    name = "curvature"

    def __init__(self, curvature: float | None = None, *, rho: float = 1.0) -> None:
        check_above("curvature", curvature, 0, optional=True)
        check_above("rho", rho, 0)
        self.curvature, self.rho = curvature, rho

    def _prepare(self, problem: Problem) -> None:
        hull, atoms = problem.domain == "hull", exact_atom_set(problem.atom_set)
        if self.curvature is not None:
            # Unified paper, Algorithms 5 and 6.
            self._constant = self.curvature / (1 if hull else self.rho**2)
            return
        smoothness = problem.objective.smoothness
        if problem.map and isinstance(atoms, FiniteSet):
            smoothness = problem.loss.smoothness
            atoms = Dictionary(
                [problem.image(atoms.vector(i)) for i in range(len(atoms))]
            )
        try:
            size = atoms._diameter() if hull else atoms._radius()
        except ValueError:
            smoothness = None
        if smoothness is None:
            raise ValueError(
                "step='curvature' needs a smoothness constant and atoms of known size. "
                "Pass step=CurvatureStep(curvature), or use 'line_search' or "
                "'backtracking'."
            )
        self._constant = smoothness * size**2

    def _length(self, line: Line) -> float:
        return line.descent / self._constant


class Backtracking(Step):
    """The short step, with a backtracking estimate of the smoothness constant.

    This follows Pedregosa, Negiar, Askari and Jaggi (2020).
    """

    name = "backtracking"

    def _length(self, line: Line) -> float:
        # The first estimate comes from a line search, so that units do not matter.
        known = self.smoothness
        if not known:
            exact_step = line.minimize(1) or 1
            known = line.descent / (line.square * exact_step)
        estimate = _ESTIMATE_DECAY * known
        for _ in range(_MAX_DOUBLINGS):
            step = line.allowed(line.descent / (estimate * line.square))
            predicted = step * (line.descent - step * estimate * line.square / 2)
            if predicted > _MEASURABLE_DECREASE * abs(line.value):
                enough = line.value_at(step) <= line.value - predicted * (
                    1 - _DECREASE_SLACK
                )
            else:
                # The decrease is lost in rounding, so test the directional derivative.
                predicted_slope = step * estimate * line.square - line.descent
                enough = line.slope(step) <= predicted_slope
            if enough:
                self.smoothness = estimate
                return step
            estimate *= 2
        return 0.0


STEPS: dict[str, type[Step]] = {
    rule.name: rule
    for rule in (
        LineSearch,
        ShortStep,
        DiameterStep,
        OpenLoop,
        CurvatureStep,
        Backtracking,
    )
}
