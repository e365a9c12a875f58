"""Predict a diesel fuel's cetane number from its routine measurements, or from its spectrum.

Compares the ensemble with the ASTM cetane indices, a linear fit, partial least squares and
boosting, by cross-validation, and can predict for new fuels. FILE is a laboratory's CSV, or the
Southwest Research Institute's diesel_prop.csv (S. Hutzler) as Eigenvector Research publishes it.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fuels import OTHERS, QUANTITIES, d976, d4737, in_standard_units, simulate
from lab_csv import BadFile, Column, Table, places_of, read_spectra, read_table, write_table
from sklearn.cross_decomposition import PLSRegression
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skmls import MLSEnsembleRegressor, MLSRegressor

try:
    from sklearn.impute import IterativeImputer
except ImportError:  # before scikit-learn 1.10, it has to be switched on
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

FOLDS = KFold(5, shuffle=True, random_state=0)
LEAST_FUELS = 10
ENSEMBLE = "MLS ensemble"
D976_INPUTS = ["t50", "density"]
D4737_INPUTS = ["t10", "t50", "t90", "density"]
LABELS = ["sample", "sample id", "label", "id", "name", "fuel"]


def partial_least_squares(X: pd.DataFrame) -> GridSearchCV:
    """Return PLS with its number of components searched."""
    most = max(1, min(20, X.shape[1], len(X) // 4))
    return GridSearchCV(
        PLSRegression(),
        {"n_components": range(1, most + 1)},
        scoring="neg_mean_squared_error",
        cv=FOLDS,
    )


def imputing(model: Any) -> Pipeline:
    """Return `model` behind an imputer, which learns from the training fuels alone."""
    writable = FunctionTransformer(np.array)  # the imputer writes into a table of one column
    imputer = IterativeImputer(
        keep_empty_features=True, n_nearest_features=20, skip_complete=True, random_state=0
    )
    return make_pipeline(writable, imputer, model)


def held_out(model: Any, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    """Predict each fuel from the folds that it is not in."""
    return cross_val_predict(model, X, y, cv=FOLDS)


def compare_models(X: pd.DataFrame, y: pd.Series) -> dict[str, Any]:
    """Return each model's predictions. The ensemble and boosting accept missing values."""
    models = {
        "linear fit": make_pipeline(StandardScaler(), RidgeCV(np.geomspace(1e-4, 1e3, 15))),
        "partial least squares": partial_least_squares(X),
    }
    if X.isna().any(axis=None):
        models = {name: imputing(model) for name, model in models.items()}
    models |= {"boosting": HistGradientBoostingRegressor(), ENSEMBLE: MLSEnsembleRegressor()}
    return {name: held_out(model, X, y) for name, model in models.items()}


def compare_with_indices(fuels: pd.DataFrame, inputs: list[str]) -> dict[str, Any]:
    """Return each method's predictions for fuels that have all the `inputs`."""
    X, y = fuels[inputs], fuels["cetane"]
    indices = {"ASTM D976": d976(X)} | ({"ASTM D4737": d4737(X)} if "t10" in inputs else {})
    predictions = {}
    for name, index in indices.items():
        predictions[name] = index
        predictions[f"{name} less its bias"] = index + held_out(DummyRegressor(), X, y - index)
    predictions["moving least squares"] = held_out(MLSRegressor(), X, y)
    return predictions | compare_models(X, y)


def verdict(squares: dict[str, np.ndarray]) -> str:
    """Say who wins, and who is behind by less than twice the standard error of the difference."""
    best, *others = sorted(squares, key=lambda name: squares[name].mean())
    behind = {name: squares[name] - squares[best] for name in others}
    close = [name for name, d in behind.items() if d.mean() <= 2 * d.std() / np.sqrt(len(d))]
    return f"Best: {best}." + (f" Within chance of it: {', '.join(close)}." if close else "")


def print_errors(title: str, measured: pd.Series, predictions: dict[str, Any]) -> None:
    """Print one comparison."""
    squares = {name: np.asarray(measured - p) ** 2 for name, p in predictions.items()}
    print(f"\n{len(measured)} fuels {title}")
    for name, square in squares.items():
        print(f"  {name:<26}{np.sqrt(square.mean()):6.2f}")
    print(f"  {verdict(squares)}")


def report(fuels: pd.DataFrame, spectra: pd.DataFrame | None) -> None:
    """Print every comparison that there are enough fuels for."""
    print("Root mean square error in cetane numbers, by 5-fold cross-validation")
    for inputs in (D976_INPUTS, D4737_INPUTS):
        if not set(inputs) <= set(fuels):
            continue
        complete, title = fuels.dropna(subset=inputs), f"with {', '.join(inputs)}"
        if len(complete) < LEAST_FUELS:
            print(f"\n{len(complete)} fuels {title}: too few to compare")
        else:
            print_errors(title, complete["cetane"], compare_with_indices(complete, inputs))
    X, y = fuels.drop(columns="cetane"), fuels["cetane"]
    print_errors(f"with any missing values in {', '.join(X.columns)}", y, compare_models(X, y))
    if spectra is not None:
        y, title = y[spectra.index], f"by their spectra, at {spectra.shape[1]} wavelengths"
        print_errors(title, y, compare_models(spectra, y))


def predict(fuels: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the new fuels' cetane numbers, from the measurements that both tables have."""
    inputs = [key for key in fuels.columns.drop("cetane") if key in new and new[key].notna().any()]
    if not inputs:
        raise BadFile("The new fuels have none of the known fuels' measurements. Fill some in.")
    if unused := [key for key in fuels.columns.drop("cetane") if key not in inputs]:
        print(f"The new fuels lack {', '.join(unused)}, so the predictions use only the rest.\n")
    known, X = fuels[inputs], new[inputs]
    cetane = MLSEnsembleRegressor().fit(known, fuels["cetane"]).predict(X)
    blank = X.isna().all(axis=1)
    cautions = {
        "imputed": X.isna(),
        "beyond the known fuels": (known.min() > X) | (known.max() < X),
    }
    notes = [
        "; ".join(
            f"{caution}: {', '.join(X.columns[mask.loc[line]])}"
            for caution, mask in cautions.items()
            if mask.loc[line].any()
        )
        for line in X.index
    ]
    result = {
        "predicted cetane number": np.where(blank, np.nan, cetane),
        "ASTM D976": d976(new),
        "note": np.where(blank, "no measurements", notes),
    }
    return pd.DataFrame(result, index=X.index).round(1)


def wanted_columns(options: argparse.Namespace, training: bool) -> dict[str, Column]:
    """Return the columns to read. Those that the user names must be in the training file."""
    columns = {}
    for key, quantity in QUANTITIES.items():
        name = getattr(options, key)
        required = key in D976_INPUTS or (training and (key == "cetane" or name is not None))
        columns[key] = Column(quantity.names if name is None else [name], required)
    for name in OTHERS if options.other is None else options.other:
        if name in columns:
            raise BadFile(f"--other {name} names a column that has its own option. Use --{name}.")
        columns[name] = Column([name], training and options.other is not None)
    if not training:
        del columns["cetane"]
    return columns


def read(path: Path, options: argparse.Namespace, training: bool) -> tuple[pd.DataFrame, Table]:
    """Return a file's fuels, and the table that they came from."""
    table = read_table(path, wanted_columns(options, training), options.encoding, options.decimal)
    return in_standard_units(path, table), table


def known_fuels(options: argparse.Namespace) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the fuels that have a measured cetane number, and the spectra of any of those."""
    if options.file is None:
        print("No file was given, so these fuels are SIMULATED: ASTM D4737 plus noise.")
        return simulate(), None
    fuels, table = read(options.file, options, training=True)
    fuels = fuels.dropna(subset="cetane")
    if len(fuels) < LEAST_FUELS:
        raise BadFile(
            f"{options.file} has {len(fuels)} fuels with a measured cetane number, and "
            f"cross-validation needs {LEAST_FUELS}. Add fuels, or name another --cetane column."
        )
    fuels = fuels.dropna(axis=1, how="all")
    if len(fuels.columns) == 1:
        raise BadFile(f"{options.file} has only cetane numbers. Fill in the other measurements.")
    if options.spectra is None:
        return fuels, None
    spectra = spectra_of(table, options).reindex(fuels.index).dropna(how="all")
    if len(spectra) < LEAST_FUELS:
        raise BadFile(
            f"{options.spectra} has spectra for {len(spectra)} of the measured fuels, and "
            f"cross-validation needs {LEAST_FUELS}. Label the fuels alike in both files."
        )
    return fuels, spectra


def spectra_of(table: Table, options: argparse.Namespace) -> pd.DataFrame:
    """Return the spectra under their fuels' lines: matched by label, or else row by row."""
    found = read_spectra(options.spectra, options.encoding, options.decimal)
    if found.text.columns.empty or table.text.columns.empty:
        if len(found.numbers) != len(table.numbers):
            raise BadFile(
                f"{options.spectra} has {len(found.numbers)} rows and {options.file} has "
                f"{len(table.numbers)}. Give each fuel one row in both, or a label in both."
            )
        return found.numbers.set_axis(table.numbers.index)
    names, wanted = (labels(each, None).iloc[:, 0] for each in (found, table))
    if list(names) == list(wanted):
        return found.numbers.set_axis(wanted.index)
    for path, column in ((options.spectra, names), (options.file, wanted)):
        if column.duplicated().any():
            line = column.duplicated().idxmax()
            raise BadFile(
                f"{path}, line {line}: {column[line]!r} is repeated. Label each fuel once."
            )
    return found.numbers.set_axis(names).reindex(wanted).set_axis(wanted.index)


def labels(table: Table, name: str | None) -> pd.DataFrame:
    """Return what names each row: a likely column, else the first other one, else its line."""
    places = places_of(table.text.columns, LABELS if name is None else [name])
    if name is not None and not places:
        raise BadFile(f"The new fuels have no labels under {name!r}. Name another --label column.")
    if table.text.columns.empty:
        return table.numbers.index.to_frame(name="line")
    return table.text.iloc[:, places[:1] or [0]].rename(columns={"": "label"})


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Return the command line's options."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("file", nargs="?", type=Path, metavar="FILE", help="measured fuels (default: simulated)")
    for key, quantity in QUANTITIES.items():
        meaning = f"{quantity.meaning} (default: {' or '.join(quantity.names)})"
        add(f"--{key}", metavar="COLUMN", help=meaning.replace("%", "%%"))
    more = f"more measurements to learn from (default: any of {' '.join(OTHERS)})"
    add("--other", nargs="*", metavar="COLUMN", help=more)
    add("--spectra", type=Path, metavar="CSV", help="FILE's spectra: a column for each wavelength")
    add("--predict", type=Path, metavar="NEW", help="a CSV of new fuels, with the same headings")
    add("--label", metavar="COLUMN", help="what names a new fuel (default: Sample, ID or such)")
    add("--output", type=Path, metavar="CSV", help="write the predictions to this new file")
    add("--encoding", help="such as cp1251, for files that are neither UTF-8 nor UTF-16")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, where it is ambiguous",
    )
    options = parser.parse_args(arguments)
    if options.predict is None and (options.output or options.label):
        parser.error("--output and --label are for predictions. Add --predict NEW.")
    if (options.predict or options.spectra) and options.file is None:
        parser.error("--predict and --spectra need a FILE of measured fuels to learn from.")
    if options.output and options.output.exists():
        parser.error(f"{options.output} exists. Delete it, or name another --output.")
    return options


def run(options: argparse.Namespace) -> None:
    """Read all the files, so that a fault in either shows at once; then compare and predict."""
    fuels, spectra = known_fuels(options)
    if options.predict is None:
        report(fuels, spectra)
        return
    new, table = read(options.predict, options, training=False)
    result = pd.concat([labels(table, options.label), predict(fuels, new)], axis=1)
    report(fuels, spectra)
    if options.output is None:
        print(f"\n{result.to_string(index=False, na_rep='')}")
    else:
        write_table(options.output, result, like=table)
        print(f"\nWrote {len(result)} fuels to {options.output}")


def main(arguments: list[str] | None = None) -> None:
    """Run the example, and turn a fault in a file into one line."""
    with warnings.catch_warnings():
        # The imputer stops after its ten rounds; the cross-validation judges what it gives.
        warnings.filterwarnings("ignore", r"\[IterativeImputer\]", ConvergenceWarning)
        try:
            run(parse(arguments))
        except (BadFile, OSError) as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="replace")  # a label need not fit the terminal's encoding
    main()
