"""The scikit-learn pipeline that a careful user would write for a table, with its penalty cross-validated.

As a program, it takes a table's name in `TABLES`, a file of training rows and a way, and saves the model.
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression, LogisticRegressionCV, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler


class Table(NamedTuple):
    """`sps` is told the first two. The pipeline's author has also looked at the columns."""

    label: str
    left_out: tuple[str, ...] = ()
    is_regression: bool = False
    names: tuple[str, ...] = ()  # of people, which a pipeline drops
    date: str | None = None
    text: str | None = None


TABLES = {
    "adult.csv.xz": Table("income"),
    "bank.csv.xz": Table("y"),
    "titanic.csv": Table("survived", ("boat", "body"), names=("name",)),
    "diabetes.arff": Table("class"),
    "ames.csv": Table("SalePrice", ("Order", "PID"), is_regression=True),
    "kc_house.csv.xz": Table("price", ("id",), is_regression=True, date="date"),
    "banking77-train.csv.xz": Table("category", text="text"),
}
# "search" fits the encoding in each fold, as `sps` does. "shortcut" fits it once, on all training rows, and
# takes the estimator that has cross-validation built in. For text there is none, and it searches the matrix.
WAYS = ("search", "shortcut")
STRENGTHS = np.logspace(-3, 3, 7)  # a decade apart, where `sps` has two points a decade
TEXT_STRENGTHS = np.logspace(-1, 1, 3)


def read(path: str, table: Table) -> tuple[pd.DataFrame, pd.Series]:
    if path.endswith(".arff"):
        from scipy.io.arff import loadarff

        frame = pd.DataFrame(loadarff(path)[0])
        frame[table.label] = frame[table.label].str.decode("utf-8")
    else:
        frame = pd.read_csv(path, na_values="?", skipinitialspace=True)
    frame = frame.drop(columns=[*table.left_out, *table.names, "Unnamed: 0"], errors="ignore")
    if table.date in frame:
        frame[table.date] = (pd.to_datetime(frame[table.date]) - pd.Timestamp(0)).dt.days
    return frame.drop(columns=table.label), frame[table.label]


def _features(X: pd.DataFrame, table: Table) -> Any:
    if table.text in X:
        from sklearn.feature_extraction.text import TfidfVectorizer

        return make_column_transformer((TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True), table.text))
    numbers = make_pipeline(SimpleImputer(add_indicator=True), StandardScaler())
    numeric = list(X.select_dtypes("number"))
    # Ridge's own cross-validation is far quicker on a dense matrix.
    return make_column_transformer(
        (numbers, numeric),
        remainder=make_pipeline(SimpleImputer(strategy="constant"), OneHotEncoder(handle_unknown="ignore")),
        sparse_threshold=0.0 if table.is_regression else 0.3,
    )


def fitted(X: pd.DataFrame, y: pd.Series, table: Table, way: str, jobs: int) -> Any:
    folds = (KFold if table.is_regression else StratifiedKFold)(5, shuffle=True, random_state=0)
    estimator, parameter, strengths = LogisticRegression(max_iter=1000), "C", STRENGTHS
    if table.is_regression:
        estimator, parameter = Ridge(), "alpha"
    elif table.text in X:
        from sklearn.svm import LinearSVC

        estimator, strengths = LinearSVC(), TEXT_STRENGTHS
    if way == "search":
        pipeline = Pipeline([("features", _features(X, table)), ("model", estimator)])
        return GridSearchCV(pipeline, {f"model__{parameter}": strengths}, cv=folds, n_jobs=jobs).fit(X, y)
    if table.is_regression:
        model = RidgeCV(strengths)
    elif table.text in X:
        model = GridSearchCV(estimator, {parameter: strengths}, cv=folds, n_jobs=jobs)
    else:
        model = LogisticRegressionCV(Cs=strengths, cv=folds, max_iter=1000, n_jobs=jobs)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return make_pipeline(_features(X, table), model).fit(X, y)


if __name__ == "__main__":
    import joblib

    name, path, way, jobs = sys.argv[1:]
    joblib.dump(fitted(*read(path, TABLES[name]), TABLES[name], way, int(jobs)), "model")
