"""scikit-learn's checks, with those that `check_estimator` leaves out."""

import numpy as np
import pytest
from estimators import ESTIMATORS, problem
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.utils import check_array, column_or_1d, estimator_checks, get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

import skpursuit as sk

pytestmark = pytest.mark.filterwarnings(
    "ignore:Negative entries make up",
    "ignore:ExponentialSumRegressor fits y poorly",
    "ignore:No features were selected",
    "ignore:The data supports more features",
    "ignore:n_components='auto' chose .*, but X has no clear rank",
)


class AnyWidthCoder(sk.PursuitCoder):
    """The checks vary the number of features, so the dictionary must follow it."""

    def _validate(self, X, reset):
        given = X if hasattr(X, "shape") else np.asarray(X)
        self._width = given.shape[-1] if reset else self._width
        return super()._validate(X, reset)

    def _atoms(self):
        return np.resize(super()._atoms(), (4, self._width))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.requires_fit = True
        return tags

    def transform(self, X):
        check_is_fitted(self)
        return super().transform(X)


class FirstColumnSum(sk.ExponentialSumRegressor):
    """The checks use many features, of which this takes the first."""

    def _column(self, X):
        return X[:, 0]


class AllEventsCox(sk.MatchingPursuitCox):
    """The checks have one target, which this takes for the times of events."""

    def _times_and_events(self, y):
        y = np.asarray(y)
        times = np.abs(column_or_1d(check_array(y, ensure_2d=False)))
        return super()._times_and_events(np.column_stack([times, np.ones(len(times))]))


ATOMS = (tuple(np.sin(np.arange(1, 200) ** 2).tolist()),)
ADAPTED = {
    "PursuitCoder": AnyWidthCoder(ATOMS),
    "MatchingPursuitCox": AllEventsCox(),
    "ExponentialSumRegressor": FirstColumnSum(1),
}
# The defaults of these tune a rank or a penalty in every fit, and are checked as slow.
UNTUNED = {
    "GreedyNMF": sk.GreedyNMF(2),
    "MatrixPursuitImputer": sk.MatrixPursuitImputer(2, alpha=0.01),
    "NonNegativeGarroteClassifier": sk.NonNegativeGarroteClassifier(0.001),
    "NonNegativeGarroteRegressor": sk.NonNegativeGarroteRegressor(0.001),
}
CHECKED = [
    *ADAPTED.values(),
    AnyWidthCoder(ATOMS, domain="cone"),
    AnyWidthCoder(ATOMS, domain="hull"),
    # tests/linear_model/test_selector.py checks the selectors.
    *(
        getattr(sk, name)()
        for name in ESTIMATORS
        if name not in [*ADAPTED, *UNTUNED, "PursuitCV"] and "Selector" not in name
    ),
    *UNTUNED.values(),
    sk.GreedyNMF(2, beta_loss="kullback-leibler"),
    sk.MatchingPursuitClassifier(3, positive=True, selection="swap"),
    sk.MatchingPursuitRegressor(3, selection="swap", loss="huber"),
    sk.NonNegativeMatchingPursuitRegressor(3),
    sk.PursuitCV(sk.MatchingPursuitRegressor(), max_nonzero_coefs=3, cv=2),
    sk.PursuitCV(sk.MatchingPursuitClassifier(), max_nonzero_coefs=3, cv=2),
]


def expected_failures(estimator):
    reason = (
        "Under Efron's rule, as in R, repeated events are ties and weights are not."
    )
    kinds = ["dense", "sparse"] * isinstance(estimator, sk.MatchingPursuitCox)
    return {f"check_sample_weight_equivalence_on_{kind}_data": reason for kind in kinds}


@parametrize_with_checks(CHECKED, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [*(getattr(sk, name)() for name in UNTUNED), sk.GreedySparsePCA(n_nonzero_coefs=2)]
)
def test_estimator_checks_with_costly_fits(estimator, check):
    check(estimator)


def test_the_poisson_loss_passes_all_but_the_check_with_negative_targets():
    # test_checks_on_suitable_data.py has that one's equivalent.
    results = estimator_checks.check_estimator(
        sk.MatchingPursuitRegressor(3, loss="poisson"), on_skip=None, on_fail=None
    )
    failed = {each["check_name"] for each in results if each["status"] == "failed"}
    assert failed <= {"check_regressor_multioutput"}


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
def test_feature_names_and_set_output(estimator):
    name = type(estimator).__name__
    estimator = clone(ADAPTED.get(name, estimator))
    checks = [estimator_checks.check_dataframe_column_names_consistency]
    if get_tags(estimator).transformer_tags:
        checks += [
            estimator_checks.check_transformer_get_feature_names_out,
            estimator_checks.check_transformer_get_feature_names_out_pandas,
            estimator_checks.check_set_output_transform,
            estimator_checks.check_set_output_transform_pandas,
            estimator_checks.check_global_output_transform_pandas,
            estimator_checks.check_set_output_transform_polars,
            estimator_checks.check_global_set_output_transform_polars,
        ]
    for check in checks:
        check(name, clone(estimator))


@pytest.mark.parametrize(
    ("name", "weight"),
    [
        (name, weight)
        for name, estimator in ESTIMATORS.items()
        for weight in ["sample_weight", "entry_weight"]
        if has_fit_parameter(estimator, weight) and name != "PursuitCV"
    ],
)
def test_a_pipeline_routes_weights(name, weight, rng):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    weights = {weight: rng.random(X.shape if weight == "entry_weight" else len(X))}
    expected = clone(estimator).fit(X, y, **weights)
    with config_context(enable_metadata_routing=True):
        make_pipeline(estimator.set_fit_request(**{weight: True})).fit(X, y, **weights)
    if name == "StabilitySelector":
        assert_allclose(
            estimator.selection_frequencies_, expected.selection_frequencies_
        )
        return
    if name == "PursuitSelector":
        estimator, expected = estimator.estimator_, expected.estimator_
    assert_allclose(estimator.loss_curve_, expected.loss_curve_)
