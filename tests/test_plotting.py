import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pyarrow as pa
import pytest
from helpers import low_rank
from matplotlib.backends.backend_agg import RendererAgg
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_transformer
from sklearn.datasets import load_diabetes, load_digits, load_wine
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import Bunch

import skpursuit as sk
from skpursuit.optimize import Composed, SignedCoordinates, SquaredError, minimize
from skpursuit.plotting import (
    CoefficientDisplay,
    ComponentsDisplay,
    ConvergenceDisplay,
    PathDisplay,
    ShapeDisplay,
    ValidationDisplay,
)

X, Y = load_diabetes(return_X_y=True, as_frame=True)


def test_path_lines_end_at_the_fit_and_labels_do_not_overlap():
    model, ax = sk.MatchingPursuitRegressor(9), plt.subplots()[1]
    display = PathDisplay.from_estimator(model, X, Y, ax=ax)
    ends = {line.get_label(): line.get_ydata()[-1] for line in display.lines_}
    assert display.ax_ is ax
    assert not hasattr(model, "coef_")
    assert_allclose([ends.get(name, 0) for name in X], model.fit(X, Y).coef_)
    assert np.diff(sorted(text.xyann[1] for text in ax.texts)).min() > 0.049


def test_path_of_many_classes_needs_a_target():
    model, wine = sk.MatchingPursuitClassifier(2), load_wine(return_X_y=True)
    with pytest.raises(ValueError, match="target must say which of the 3"):
        PathDisplay.from_estimator(model, *wine)
    display = PathDisplay.from_estimator(model, *wine, target=2, max_labels=1)
    assert_allclose(display.coef[-1], model.fit(*wine).coef_[2])
    assert len(display.ax_.texts) == 1


def test_path_of_a_constant_target_is_empty():
    model = sk.MatchingPursuitRegressor()
    assert PathDisplay.from_estimator(model, X, 0 * Y).lines_ == []


def test_validation_marks_the_chosen_size_and_its_standard_error():
    search = sk.PursuitCV(sk.MatchingPursuitRegressor(), cv=3).fit(X, Y)
    display = ValidationDisplay.from_estimator(search)
    folds = [search.cv_results_[f"split{i}_test_score"] for i in range(3)]
    assert_allclose(display.line_.get_ydata(), np.mean(folds, axis=0))
    assert_allclose(display.errors, np.std(folds, axis=0, ddof=1) / 3**0.5)
    assert display.chosen_line_.get_xdata()[0] == search.n_nonzero_coefs_


@pytest.mark.parametrize("kind", [sk.GreedyNMF, sk.MatrixPursuitImputer])
def test_validation_marks_the_chosen_rank(kind):
    model = kind().fit(low_rank((80, 20), 3, noise=0.05)[0])
    display = ValidationDisplay.from_estimator(model)
    assert_array_equal(display.line_.get_ydata(), model.validation_loss_)
    assert display.chosen_line_.get_xdata()[0] == model.n_components_


def test_convergence_of_an_estimator_follows_its_loss_curve():
    model, solvers = sk.MatchingPursuitRegressor(6), ["plain", "fully_corrective"]
    display = ConvergenceDisplay.from_estimator(model, X, Y, solvers=solvers)
    for solver, (steps, time, atoms) in zip(solvers, display.lines_.T, strict=True):
        curve = model.set_params(solver=solver).fit(X, Y).loss_curve_
        assert_allclose(steps.get_ydata(), curve)
        assert (np.diff(time.get_xdata()) >= 0).all()
        assert atoms.get_xdata()[[0, -1]].tolist() == [0, 6]


def test_convergence_of_a_factorization_ends_at_its_loss():
    model, table = sk.GreedyNMF(3), low_rank((50, 9), 4)[0]
    display = ConvergenceDisplay.from_estimator(model, table, against="atoms")
    end = display.lines_[0, 0].get_xydata()[-1]
    assert_allclose(end, [3, model.fit(table).loss_curve_[-1]])


def test_convergence_of_results_divides_one_axes():
    result = minimize(Composed(SquaredError(Y), X.to_numpy()), SignedCoordinates(10))
    figure, ax = plt.subplots()
    display = ConvergenceDisplay.from_results({"a": result}, minimum=result.fun, ax=ax)
    assert display.figure_ is figure
    assert [panel.get_yscale() for panel in display.axes_] == ["log"] * 3
    assert_allclose(
        display.lines_[1, 0].get_ydata()[:5], result.history.fun[:5] - result.fun
    )


def test_bars_name_the_loadings_in_use():
    model = sk.GreedySparsePCA(2, n_nonzero_coefs=3).fit(X)
    display = ComponentsDisplay.from_estimator(model)
    for panel, row in zip(display.axes_, model.components_, strict=True):
        names = [label.get_text() for label in panel.get_yticklabels()]
        shown = dict(
            zip(names, (bar.get_width() for bar in panel.patches), strict=True)
        )
        assert shown == {name: v for name, v in zip(X, row, strict=True) if v}


def test_titles_show_the_stability_of_components():
    model = sk.GreedyNMF(4, n_init=2).fit(load_digits().data[:50])
    panels = ComponentsDisplay.from_estimator(model).axes_
    shown = [float(panel.get_title().split()[-1]) for panel in panels]
    assert shown == pytest.approx(model.stability_, abs=0.005)


def test_images_and_spectra_show_the_components():
    model = sk.GreedyNTF(2).fit(load_digits().images[:50])
    images = ComponentsDisplay.from_estimator(model).axes_
    assert_array_equal(images[1].images[0].get_array(), model.components_[1])
    x, axes = np.linspace(400, 700, 64), plt.subplots(2)[1]
    ComponentsDisplay.from_estimator(model, kind="spectra", positions=x, ax=axes)
    assert_array_equal(
        axes[1].lines[0].get_xydata().T, [x, model.components_[1].ravel()]
    )


def test_path_takes_the_names_of_any_frame():
    display = PathDisplay.from_estimator(
        sk.MatchingPursuitRegressor(2), pa.Table.from_pandas(X), Y
    )
    assert [line.get_label() for line in display.lines_] == ["bmi", "s5"]


NAMES = ["income_$10k_to_$20k", "rating_$$", r"a\$b", "_mine", ""]
RUN = Bunch(fun=[9, 3, 1], time=[0.1, 0.2, 0.3], n_atoms=[0, 1, 2])
DISPLAYS = {
    "path": PathDisplay(np.tri(6, 5, -1) * [1, 2, 3, -4, 5], feature_names=NAMES),
    "coefficients": CoefficientDisplay([3, 2, -1, 1, 1], feature_names=NAMES),
    "bars": ComponentsDisplay(np.ones((2, 5)), feature_names=NAMES),
    "convergence": ConvergenceDisplay(dict.fromkeys(NAMES, RUN)),
    "validation": ValidationDisplay(
        [1, 2], [3, 4], chosen=2, size_name=NAMES[0], score_name=NAMES[1]
    ),
}


@pytest.mark.parametrize("kind", DISPLAYS)
def test_names_are_drawn_as_typed(kind, monkeypatch):
    drawn = []

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        drawn.append((text, ismath))

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    DISPLAYS[kind].plot().figure_.canvas.draw()
    names = NAMES[:2] if kind == "validation" else NAMES[:-1]
    assert {(name, False) for name in names} <= set(drawn)
    assert not [text for text, _ in drawn if text.startswith("_child")]


def test_the_legend_lists_every_run_and_the_users_own_lines():
    ax = plt.subplots()[1]
    ax.plot([1, 2], label="baseline")
    DISPLAYS["convergence"].plot(ax, against="atoms")
    DISPLAYS["validation"].plot(ax)
    found = [text.get_text() for text in ax.get_legend().get_texts()]
    assert found == ["baseline", "Chosen: 2", *NAMES]


@pytest.mark.parametrize("kind", DISPLAYS)
def test_displays_stay_within_an_axes_that_is_in_no_grid(kind):
    ax = plt.figure().add_axes((0.4, 0.3, 0.5, 0.6))
    display = DISPLAYS[kind].plot(ax)
    ax.figure.draw_without_rendering()
    used = display.axes_ if hasattr(display, "axes_") else [display.ax_]
    boxes = [panel.bbox for panel in used]
    assert all(ax.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


@pytest.mark.parametrize("kind", ["path", "convergence", "validation"])
def test_the_users_logarithmic_scales_are_kept(kind):
    ax = plt.figure().add_subplot(xscale="log", yscale="log")
    options = {"against": "iterations"} if kind == "convergence" else {}
    DISPLAYS[kind].plot(ax, **options).figure_.draw_without_rendering()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")


def test_path_labels_lie_beside_their_lines_on_a_logarithmic_axis():
    ax = plt.figure().add_subplot(yscale="log", ylim=(1, 1e4))
    PathDisplay([[0, 0], [10, 0], [10, 1000]]).plot(ax)
    assert_allclose([text.xyann[1] for text in ax.texts], [0.25, 0.75])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: PathDisplay.from_estimator(Ridge(), X, Y), "method path"),
        (lambda: PathDisplay(np.eye(2), feature_names=["a"]).plot(), "feature_names"),
        (lambda: CoefficientDisplay.from_estimator(Ridge().fit(X, Y)), "of skpursuit"),
        (lambda: CoefficientDisplay([1]).plot(max_bars=0), "max_bars"),
        (lambda: PathDisplay(np.eye(2)).plot("left"), "ax must be"),
        (lambda: ValidationDisplay.from_estimator(Ridge().fit(X, Y)), "no validation"),
        (lambda: ConvergenceDisplay.from_estimator(Ridge(), X, Y), "its progress"),
        (lambda: ConvergenceDisplay({}).plot(against="memory"), "against"),
        (lambda: ComponentsDisplay(np.eye(5)).plot(kind="images"), "image_shape"),
        (lambda: ComponentsDisplay(np.eye(5), positions=[1]).plot(), "positions"),
        (lambda: ComponentsDisplay(np.eye(5)).plot(plt.subplots(2)[1]), "or 5; got 2"),
    ],
)
def test_a_bad_request_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_an_unfitted_estimator_is_refused():
    with pytest.raises(NotFittedError):
        ComponentsDisplay.from_estimator(sk.GreedyNMF())


def test_only_drawing_needs_the_optional_packages():
    code = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['matplotlib', 'dask', 'distributed']))\n"
        "import skpursuit.plotting\n"
        "print(skpursuit.GreedyNMF(1).fit([[1, 2], [2, 4]]).n_components_)\n"
        "skpursuit.plotting.PathDisplay([[0], [1]]).plot()"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout.strip() == "1"
    assert "pip install matplotlib" in run.stderr


def test_targets_that_share_groups_have_one_curve_over_groups():
    X, y = load_diabetes(return_X_y=True)
    model = sk.MatchingPursuitRegressor(
        feature_groups=np.arange(10) // 2, shared_support=True
    ).fit(X, np.column_stack([y, np.sqrt(y)]))
    axes = ValidationDisplay.from_estimator(model).ax_
    assert axes.get_xlabel() == "Number of groups"
    assert_array_equal(axes.lines[0].get_ydata(), model.validation_loss_[0])


def bars(display):
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    return dict(zip(names, (bar.get_width() for bar in display.bars_), strict=True))


def test_coefficient_bars_are_standardized_and_sorted():
    table = X * 10.0 ** np.arange(10)
    model = sk.MatchingPursuitRegressor(6).fit(table, Y)
    expected = (model.coef_ * table.std(ddof=0)).sort_values(key=abs)[::-1][:4]
    display = CoefficientDisplay.from_estimator(model, max_bars=4)
    assert list(bars(display)) == list(expected.index)
    assert_allclose(list(bars(display).values()), expected)
    assert display.ax_.get_xlabel().endswith("(4 largest of 6)")


def test_frequency_bars_mark_the_threshold():
    selector = sk.StabilitySelector(n_pairs=10).fit(X, Y)
    display = CoefficientDisplay.from_estimator(selector)
    frequencies = zip(X, selector.selection_frequencies_, strict=True)
    assert bars(display) == {name: value for name, value in frequencies if value}
    assert display.ax_.lines[0].get_xdata()[0] == selector.threshold_


def test_coefficient_bars_of_several_outputs_say_which_they_show():
    wine = load_wine(as_frame=True)
    model = sk.MatchingPursuitClassifier(3).fit(wine.data, wine.target)
    sizes = model.coef_ * wine.data.std(ddof=0).to_numpy()
    row, column = np.unravel_index(np.abs(sizes).argmax(), sizes.shape)
    first = next(iter(bars(CoefficientDisplay.from_estimator(model))))
    assert first == f"{wine.feature_names[column]} ({row})"
    model = sk.MatchingPursuitRegressor(1).fit(X, np.column_stack([Y, X.age]))
    assert list(bars(CoefficientDisplay.from_estimator(model, target=1))) == ["age"]
    with pytest.raises(ValueError, match="target must say"):
        CoefficientDisplay.from_estimator(model)


@pytest.mark.parametrize(
    "options", [{}, {"l1_alpha": 0}, {"always_include": ["age", "sex"]}], ids=str
)
def test_the_path_of_an_auto_model_marks_that_model(options):
    model = sk.MatchingPursuitRegressor(**options).fit(X[:150], Y[:150])
    display = PathDisplay.from_estimator(model, X[:150], Y[:150], standardize=True)
    (size, _), deviations = display.chosen_line_.get_xdata(), X[:150].std(ddof=0)
    assert size == model.n_nonzero_coefs_
    assert_allclose(display.coef[size], model.coef_ * deviations)
    labels = [text.get_text() for text in display.ax_.texts]
    assert labels == [*model.summary().columns["feature"], f"Chosen: {size}"]


def test_a_path_names_a_group_once():
    model = sk.MatchingPursuitRegressor(2, feature_groups=lambda n: n.rstrip("123456"))
    display = PathDisplay.from_estimator(model, X, Y)
    assert sorted(text.get_text() for text in display.ax_.texts) == ["bmi", "s"]
    assert len({line.get_color() for line in display.lines_}) == 2
    assert display.ax_.get_xlabel() == "Maximum number of groups"


def encoded(model):
    """A pipeline that hands on an array, whose columns it has dropped and renamed."""
    keep = make_column_transformer((StandardScaler(), ["s5", "age", "bmi"]))
    return make_pipeline(keep, "passthrough", model)


@pytest.mark.parametrize("is_search", [False, True], ids=["pipeline", "search"])
def test_displays_use_the_names_that_reach_the_last_step(is_search):
    def fitted(model):
        search = GridSearchCV(encoded(model), {}, cv=2)
        return (search if is_search else search.estimator).fit(X, Y)

    linear = fitted(sk.MatchingPursuitRegressor())
    expected = ["standardscaler__bmi", "standardscaler__s5"]
    assert list(bars(CoefficientDisplay.from_estimator(linear)))[:2] == expected
    lines = PathDisplay.from_estimator(linear, X, Y).lines_
    assert [line.get_label() for line in lines[:2]] == expected
    assert ValidationDisplay.from_estimator(linear).chosen in (2, 3)
    curve = ConvergenceDisplay.from_estimator(linear, X, Y, against="atoms").lines_
    assert curve[0, 0].get_xdata().max() <= 3
    panels = ShapeDisplay.from_estimator(
        fitted(sk.AdditivePursuitRegressor(4)), X
    ).axes_
    assert sorted(panel.get_xlabel() for panel in panels[:2]) == expected


def test_the_path_of_an_unfitted_pipeline_leaves_it_unfitted():
    pipeline = encoded(sk.MatchingPursuitRegressor(1))
    (line,) = PathDisplay.from_estimator(pipeline, X, Y).lines_
    assert line.get_label() == "standardscaler__bmi"
    assert not hasattr(pipeline[0], "transformers_")


def test_components_take_a_vectorizers_words_after_a_step_without_names():
    lower = FunctionTransformer(lambda texts: [text.lower() for text in texts])
    pipeline = make_pipeline(lower, CountVectorizer(), sk.GreedyNMF(1))
    (panel,) = ComponentsDisplay.from_estimator(pipeline.fit(["Goal goal team"])).axes_
    assert [label.get_text() for label in panel.get_yticklabels()] == ["team", "goal"]


LONG = [f"{'a_long_name_' * 8}{j}" for j in range(12)]
CROWDED = {
    "path": PathDisplay(np.tri(13, 12, -1) * [-99, *range(1, 12)], feature_names=LONG),
    "coefficients": CoefficientDisplay(range(12), feature_names=LONG),
    "components": ComponentsDisplay(np.ones((3, 12)), feature_names=LONG),
    "shapes": ShapeDisplay(
        [(name, np.arange(3), np.eye(12, 3)) for name in LONG[:3]],
        class_names=range(12),
    ),
}


@pytest.mark.parametrize("kind", CROWDED)
def test_long_names_and_many_classes_leave_room_for_the_panels(kind):
    figure = CROWDED[kind].plot().figure_
    figure.draw_without_rendering()
    boxes = [panel.get_tightbbox() for panel in figure.axes]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert min(panel.bbox.width for panel in figure.axes) > 2 * figure.dpi
    assert all(0 <= text.xyann[1] <= 1 for text in figure.axes[0].texts)
