"""Predict a diesel fuel's cetane number from its routine measurements.

Compares moving least squares with the ASTM cetane indices and a linear fit, by cross-validation,
and can predict for new fuels. FILE is a laboratory's CSV, or the Southwest Research Institute's
diesel_prop.csv (S. Hutzler) as Eigenvector Research publishes it.
"""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fuels import OTHERS, QUANTITIES, d976, d4737, in_standard_units, simulate
from lab_csv import BadFile, Column, Table, places_of, read_table, write_table
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import RidgeCV
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import KFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skmls import MLSRegressor

try:
    from sklearn.impute import IterativeImputer
except ImportError:  # before scikit-learn 1.10, it has to be switched on
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

FOLDS = KFold(5, shuffle=True, random_state=0)
LEAST_FUELS = 10
D976_INPUTS = ["t50", "density"]
D4737_INPUTS = ["t10", "t50", "t90", "density"]
LABELS = ["sample", "sample id", "label", "id", "name", "fuel"]


def linear() -> Pipeline:
    """Return the linear fit to compare with."""
    return make_pipeline(StandardScaler(), RidgeCV())


def imputing(model: Any) -> Pipeline:
    """Return `model` behind an imputer, which learns from the training fuels alone."""
    writable = FunctionTransformer(np.array)  # the imputer writes into a table of one column
    return make_pipeline(writable, IterativeImputer(keep_empty_features=True), model)


def held_out(model: Any, X: pd.DataFrame, y: pd.Series) -> np.ndarray:
    """Predict each fuel from the folds that it is not in."""
    return cross_val_predict(model, X, y, cv=FOLDS)


def compare_with_indices(fuels: pd.DataFrame, inputs: list[str]) -> dict[str, Any]:
    """Return each method's predictions for fuels that have all the `inputs`."""
    X, y = fuels[inputs], fuels["cetane"]
    indices = {"ASTM D976": d976(X)} | ({"ASTM D4737": d4737(X)} if "t10" in inputs else {})
    predictions = {}
    for name, index in indices.items():
        predictions[name] = index
        predictions[f"{name} less its bias"] = index + held_out(DummyRegressor(), X, y - index)
    predictions["linear fit"] = held_out(linear(), X, y)
    predictions["moving least squares"] = held_out(MLSRegressor(), X, y)
    return predictions


def compare_imputed(fuels: pd.DataFrame) -> dict[str, Any]:
    """Return each model's predictions from every measurement, with the gaps imputed."""
    models = {"linear fit": linear(), "moving least squares": MLSRegressor()}
    X, y = fuels.drop(columns="cetane"), fuels["cetane"]
    return {name: held_out(imputing(model), X, y) for name, model in models.items()}


def print_errors(title: str, measured: pd.Series, predictions: dict[str, Any]) -> None:
    """Print one comparison."""
    print(f"\n{len(measured)} fuels {title}")
    for name, predicted in predictions.items():
        print(f"  {name:<26}{root_mean_squared_error(measured, predicted):6.2f}")


def report(fuels: pd.DataFrame) -> None:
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
    title = f"with any gaps imputed in {', '.join(fuels.columns.drop('cetane'))}"
    print_errors(title, fuels["cetane"], compare_imputed(fuels))


def predict(fuels: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the new fuels' cetane numbers, from the measurements that both tables have."""
    inputs = [key for key in fuels.columns.drop("cetane") if key in new and new[key].notna().any()]
    if not inputs:
        raise BadFile("The new fuels have none of the known fuels' measurements. Fill some in.")
    if unused := [key for key in fuels.columns.drop("cetane") if key not in inputs]:
        print(f"The new fuels lack {', '.join(unused)}, so the predictions use only the rest.\n")
    known, X = fuels[inputs], new[inputs]
    cetane = imputing(MLSRegressor()).fit(known, fuels["cetane"]).predict(X)
    blank = X.isna().all(axis=1)
    doubts = {"imputed": X.isna(), "beyond the known fuels": (known.min() > X) | (known.max() < X)}
    notes = [
        "; ".join(
            f"{doubt}: {', '.join(X.columns[mask.loc[line]])}"
            for doubt, mask in doubts.items()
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


def known_fuels(options: argparse.Namespace) -> pd.DataFrame:
    """Return the fuels that have a measured cetane number."""
    if options.file is None:
        print("No file was given, so these fuels are SIMULATED: ASTM D4737 plus noise.")
        return simulate()
    fuels = read(options.file, options, training=True)[0].dropna(subset="cetane")
    if len(fuels) < LEAST_FUELS:
        raise BadFile(
            f"{options.file} has {len(fuels)} fuels with a measured cetane number, and "
            f"cross-validation needs {LEAST_FUELS}. Add fuels, or name another --cetane column."
        )
    fuels = fuels.dropna(axis=1, how="all")
    if len(fuels.columns) == 1:
        raise BadFile(f"{options.file} has only cetane numbers. Fill in the other measurements.")
    return fuels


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
    add("--predict", type=Path, metavar="NEW", help="a CSV of new fuels, with the same headings")
    add("--label", metavar="COLUMN", help="what names a new fuel (default: Sample, ID or such)")
    add("--output", type=Path, metavar="CSV", help="write the predictions to this new file")
    add("--encoding", help="such as cp1251, for files that are neither UTF-8 nor UTF-16")
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="the decimal mark, where it is in doubt",
    )
    options = parser.parse_args(arguments)
    if options.predict is None and (options.output or options.label):
        parser.error("--output and --label are for predictions. Add --predict NEW.")
    if options.predict and options.file is None:
        parser.error("--predict needs a FILE of measured fuels to learn from.")
    if options.output and options.output.exists():
        parser.error(f"{options.output} exists. Delete it, or name another --output.")
    return options


def run(options: argparse.Namespace) -> None:
    """Read both files, so that a fault in either shows at once; then compare and predict."""
    fuels = known_fuels(options)
    if options.predict is None:
        report(fuels)
        return
    new, table = read(options.predict, options, training=False)
    result = pd.concat([labels(table, options.label), predict(fuels, new)], axis=1)
    report(fuels)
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
