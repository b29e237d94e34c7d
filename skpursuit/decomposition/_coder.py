"""Sparse coding against a fixed dictionary."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import Tags

from .._dask import RowBlocks, row_wise
from .._solvers.coding import DictionaryCoder
from .._utils import (
    all_or_nothing,
    check_count,
    check_flag,
    check_n_jobs,
    check_non_negative,
    check_option,
    check_same_columns,
    check_samples,
    check_values,
    column_names,
    is_dask,
    is_instance,
    require_memory,
    threads,
    warn,
)
from ._rebuild import rebuild

_KL = "kullback-leibler"
_SELECTIONS = {
    "span": ["gradient", "forward", "swap"],
    "cone": ["gradient", "forward", "swap", "backward"],
    "hull": ["gradient", "backward"],
}


def _count_unobserved(X: Any) -> int:
    """Return the number of rows that are all NaN."""
    if sp.issparse(X):
        missing = sp.csr_array(
            (np.isnan(X.data), X.indices, X.indptr), X.shape, copy=True
        )
        missing.sum_duplicates()
        return int(np.sum(missing.sum(axis=1) == X.shape[1]))
    return int(np.isnan(X[np.isnan(X[:, 0])]).all(axis=1).sum())


class PursuitCoder(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Sparse coding and spectral unmixing over a known dictionary.

    It writes each signal as a combination of a few atoms, the rows of the dictionary.
    For unmixing, set `domain` to "cone" or "hull", and ``selection="backward"``. NaN
    entries are left out of a signal's fit. There is nothing to learn, so
    :meth:`transform` needs no :meth:`fit`.

    Read more in the :ref:`user guide <coding>`.

    Parameters
    ----------
    dictionary : array-like of shape (n_atoms, n_features)
        One atom in each row. They need not have unit norm. If this and X are frames,
        they must have the same columns in the same order. An index of strings names
        the codes.
    n_nonzero_coefs : int, default=None
        The maximum number of atoms in a code. None, or a number above what exists, is
        no limit: unlike in scikit-learn's ``SparseCoder``, a code over the span is then
        not sparse, unless `residual_tol` is set.
    domain : {"span", "cone", "hull"}, default="span"
        Any weights, non-negative weights, or non-negative weights that sum to 1.
    loss : {"squared_error", "kullback-leibler"}, default="squared_error"
        The KL divergence is for counts whose mean is the combination itself. It needs
        the cone, and non-negative atoms and signals.
    selection : {"gradient", "forward", "swap", "backward"}, default="gradient"
        "gradient" adds the atom most correlated with the residual, and "forward" the
        one that lowers the error most. "swap" then exchanges atoms until no single
        exchange helps. "backward" starts from the exact code, and drops the atom of
        least weight and refits until the limits are met; it is best for nearly parallel
        atoms, such as spectra. It needs the cone or the hull, and the hull takes
        neither "forward" nor "swap".
    residual_tol : float, default=None
        Stop once the norm of a signal's residual is at most this, if that comes before
        `n_nonzero_coefs` is reached.
    sparse_output : bool, default=False
        Whether to return the codes as a CSR array.
    n_jobs : int, default=None
        The number of threads. None is as many as BLAS may use, -1 all cores.

    Attributes
    ----------
    components_ : ndarray of shape (n_atoms, n_features)
        The dictionary.
    n_components_ : int
        The number of atoms.
    n_features_in_ : int
        The number of features seen in :meth:`fit`.
    feature_names_in_ : ndarray of shape (``n_features_in_``,)
        Their names, if X had string column names.

    Examples
    --------
    >>> import numpy as np
    >>> from skpursuit import PursuitCoder
    >>> endmembers = [[1, 1, 0, 0], [0, 1, 1, 0], [0, 0, 1, 2]]
    >>> coder = PursuitCoder(endmembers, domain="hull")
    >>> coder.transform([[0.25, np.nan, 0.75, 1.5]])
    array([[0.25, 0.  , 0.75]])
    """

    def __init__(
        self,
        dictionary: Any,
        *,
        n_nonzero_coefs: int | None = None,
        domain: str = "span",
        loss: str = "squared_error",
        selection: str = "gradient",
        residual_tol: float | None = None,
        sparse_output: bool = False,
        n_jobs: int | None = None,
    ) -> None:
        self.dictionary = dictionary
        self.n_nonzero_coefs = n_nonzero_coefs
        self.domain = domain
        self.loss = loss
        self.selection = selection
        self.residual_tol = residual_tol
        self.sparse_output = sparse_output
        self.n_jobs = n_jobs

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier formats have no loss.
        super().__setstate__({"loss": "squared_error"} | state)

    def _atoms(self) -> np.ndarray:
        atoms = check_values(self.dictionary, "dictionary", accept_sparse="csr")
        require_memory(atoms.shape, "The dense dictionary", "Use fewer atoms.")
        return atoms.toarray() if sp.issparse(atoms) else atoms

    def _validate(self, X: Any, reset: bool) -> tuple[Any, np.ndarray]:
        check_count("n_nonzero_coefs", self.n_nonzero_coefs, optional=True)
        check_option("domain", self.domain, list(_SELECTIONS))
        losses = ["squared_error", _KL] if self.domain == "cone" else ["squared_error"]
        check_option(f"With domain={self.domain!r}, loss", self.loss, losses)
        selections = _SELECTIONS[self.domain]
        check_option(
            f"With domain={self.domain!r}, selection", self.selection, selections
        )
        check_non_negative("residual_tol", self.residual_tol, optional=True)
        check_flag("sparse_output", self.sparse_output)
        check_n_jobs(self.n_jobs)
        # The coder looks for infinity in the same pass as for NaN.
        finite = "allow-nan" if reset else False
        labels = column_names(X)
        X = check_samples(
            self, X, accept_sparse="csr", ensure_all_finite=finite, reset=reset
        )
        atoms = self._atoms()
        if atoms.shape[1] != X.shape[1]:
            raise ValueError(
                f"dictionary has {atoms.shape[1]} columns and X has {X.shape[1]}. Each "
                "row of dictionary must be an atom as long as a row of X."
            )
        check_same_columns("dictionary", self.dictionary, labels)
        if self.loss == _KL and atoms.min() < 0:
            raise ValueError(f"With loss={_KL!r}, dictionary must be non-negative.")
        return X, atoms

    @all_or_nothing
    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters against the signals.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The signals.
        y : Ignored
            Present for use in pipelines.

        Returns
        -------
        self : object
            The estimator.
        """
        X = RowBlocks(X).example if is_dask(X) else X
        _, self.components_ = self._validate(X, reset=True)
        self.n_components_ = len(self.components_)
        return self

    @row_wise
    def transform(self, X: Any) -> Any:
        """Code the signals.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The signals. NaN marks an entry that is missing.

        Returns
        -------
        codes : {ndarray, sparse array} of shape (n_samples, n_atoms)
            The weights of the atoms, in the precision of X.
        """
        X, atoms = self._validate(X, reset=False)
        if self.domain == "hull" and (count := _count_unobserved(X)):
            warn(
                f"{count} of the {X.shape[0]} rows of X have no observed entry. Any "
                "weights on the hull fit them, and they get all of the first atom; "
                "drop those rows, or ignore their codes."
            )
        coder = DictionaryCoder(
            self.domain,
            self.selection,
            self.n_nonzero_coefs,
            self.residual_tol,
            self.loss == _KL,
        )
        with threads(self.n_jobs):
            return coder.code(atoms, X, self.sparse_output)

    @row_wise
    def inverse_transform(self, X: Any) -> np.ndarray:
        """Rebuild signals from their codes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_atoms)
            The codes.

        Returns
        -------
        X_original : ndarray of shape (n_samples, n_features)
            ``X @ dictionary``.
        """
        names, labels = self._atom_names(), column_names(X)
        if names and labels and names != labels and set(names) & set(labels):
            raise ValueError(
                "The columns of X must be the atoms in the order of the dictionary's "
                "index; pass X[dictionary.index]."
            )
        return rebuild(X, self._atoms())

    def _atom_names(self) -> list[str] | None:
        """The index of a pandas dictionary, if it is of distinct strings."""
        if not is_instance(self.dictionary, "pandas", "DataFrame"):
            return None
        index = self.dictionary.index
        is_text = all(isinstance(name, str) for name in index)
        return index.tolist() if is_text and index.is_unique else None

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the atoms.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the names seen in :meth:`fit`.

        Returns
        -------
        feature_names_out : ndarray of str objects
            The index of the dictionary, if that is a pandas frame with a distinct
            string for each atom. Otherwise ``pursuitcoder0``, ``pursuitcoder1``, ...
        """
        numbered = super().get_feature_names_out(input_features)
        names = self._atom_names()
        return numbered if names is None else np.array(names, dtype=object)

    @property
    def _n_features_out(self) -> int:
        return len(self._atoms())

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.input_tags.positive_only = self.loss == _KL
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
