"""Predict a diesel fuel's cetane number from its routine measurements, or from its spectrum.

Compares the ensemble with the ASTM cetane indices, a linear fit, partial least squares and
boosting, by cross-validation, and can predict for new fuels. FILE is a laboratory's CSV, or the
Southwest Research Institute's diesel_prop.csv (S. Hutzler) as Eigenvector Research publishes it.
Without a FILE, it learns from the functional groups of the fuels in data/dcn_kaust.csv. With no
arguments at all, cetane.py goes through the whole job on those fuels, with pictures.
"""

import argparse
import io
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from fuels import OTHERS, QUANTITIES, d976, d4737, in_standard_units
from lab_csv import (
    BadFile,
    Column,
    NoHeader,
    Table,
    holds_spectra,
    places_of,
    read_spectra,
    read_table,
    write_table,
)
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
SHIPPED = Path(__file__).parent / "data" / "dcn_kaust.csv"
# A fuel with an applicability below this is unlike the known ones.
UNUSUAL = 0.05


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
    if not close:
        return f"Best: {best}."
    return f"A tie: {best} has the least error, but within chance of {', '.join(close)}."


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
    print_suspects(fuels, spectra)


def print_suspects(fuels: pd.DataFrame, spectra: pd.DataFrame | None) -> None:
    """Print the fuels that the others predict worst, by their spectra if there are any."""
    X = fuels.drop(columns="cetane") if spectra is None else spectra
    y = fuels["cetane"][X.index]
    table = pd.DataFrame({"line": X.index, "measured": y})
    table["predicted"] = MLSEnsembleRegressor().fit(X, y).loo_predict()
    worst = (table["predicted"] - y).abs().nlargest(5).index
    print("\nSuspect samples: the largest misses when each fuel is left out")
    print(table.loc[worst].to_string(index=False, float_format="{:.1f}".format))


def estimate(known: pd.DataFrame, cetane: pd.Series, new: pd.DataFrame) -> pd.DataFrame:
    """Return each new fuel's cetane number, with its interval, its applicability and a note."""
    model = MLSEnsembleRegressor().fit(known, cetane[known.index])
    result = pd.DataFrame({"predicted cetane number": model.predict(new)}, index=new.index)
    result["90% from"], result["90% to"] = model.predict_interval(new, 0.9, kind="prediction")
    applicability = model.applicability(new)
    # Among fewer than 20 fuels none can fall below UNUSUAL, so the least possible value counts.
    unusual = (applicability < UNUSUAL) | np.isclose(applicability, 1 / (len(known) + 1))
    notes = []
    for flagged, missing in zip(unusual, new.isna().to_numpy(), strict=True):
        names = ", ".join(str(name).removesuffix(".0") for name in new.columns[missing])
        imputed = f"imputed: {names if missing.sum() <= 6 else f'{missing.sum()} values'}"
        notes.append("; ".join(["unlike the known fuels"] * int(flagged) + [imputed] * bool(names)))
    return result.round(1).assign(applicability=applicability.round(3), note=notes)


def by_measurements(fuels: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the new fuels' cetane numbers, from the measurements that both tables have."""
    inputs = [key for key in fuels.columns.drop("cetane") if key in new and new[key].notna().any()]
    if not inputs:
        raise BadFile("The new fuels have none of the known fuels' measurements. Fill some in.")
    if unused := [key for key in fuels.columns.drop("cetane") if key not in inputs]:
        print(f"The new fuels lack {', '.join(unused)}, so the predictions use only the rest.\n")
    return estimate(fuels[inputs], fuels["cetane"], new[inputs].dropna(how="all"))


def by_spectra(fuels: pd.DataFrame, known: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Return the new fuels' cetane numbers, from spectra that have the known wavelengths."""
    places = np.abs(np.subtract.outer(known.columns.to_numpy(), new.columns.to_numpy())).argmin(1)
    if len(lacking := known.columns[~np.isclose(known.columns, new.columns[places], 1e-5, 0)]):
        raise BadFile(
            f"The new spectra lack {len(lacking)} of the {known.shape[1]} known wavelengths, such "
            f"as {lacking[0]:g}. They run from {new.columns[0]:g} to {new.columns[-1]:g}. Export "
            "both files at the same wavelengths."
        )
    return estimate(known, fuels["cetane"], new.iloc[:, places].set_axis(known.columns, axis=1))


def predict(
    fuels: pd.DataFrame, spectra: pd.DataFrame | None, options: argparse.Namespace
) -> tuple[pd.DataFrame, Table]:
    """Return the predictions, from a new fuel's spectrum if it has one, and the file's table."""
    new, new_spectra, table = new_fuels(options)
    names, parts = labels(table, options.label), {}
    scanned = new_spectra.dropna(how="all")
    if len(scanned):
        parts["spectrum"] = by_spectra(fuels, spectra, scanned)
    rest = new.drop(index=scanned.index)
    if not parts or rest[rest.columns.intersection(fuels.columns)].notna().any(axis=None):
        parts["measurements"] = by_measurements(fuels, rest)
    if spectra is not None:
        for source, part in parts.items():
            part.insert(part.shape[1] - 1, "predicted from", source)
    result = pd.concat(parts.values()).reindex(new.index).fillna({"note": "no measurements"})
    if set(D976_INPUTS) <= set(new):
        result.insert(3, "ASTM D976", d976(new).round(1))
    return pd.concat([names, result], axis=1), table


def new_fuels(options: argparse.Namespace) -> tuple[pd.DataFrame, pd.DataFrame, Table]:
    """Return the new fuels' measurements, their spectra and their table. Either may be empty."""
    path, form = options.predict, (options.encoding, options.decimal)
    try:
        new, table = read(path, options, training=False)
    except NoHeader as no_measurements:
        try:
            table = read_spectra(path, *form)
        except NoHeader:
            raise no_measurements from None
        except BadFile as error:
            if options.spectra is None:
                raise no_measurements from None
            raise BadFile(f"{error} If it holds no spectra: {no_measurements}") from None
        if options.spectra is None:
            raise BadFile(
                f"{no_measurements} If it holds spectra, give the known fuels' with --spectra."
            ) from None
        if options.new_spectra is not None:
            raise BadFile(f"{path} holds spectra already. Leave out --new-spectra.") from None
        return table.numbers.iloc[:, :0], table.numbers, table
    if options.new_spectra is not None:
        new_spectra = spectra_of(table, path, options.new_spectra, options)
        if new_spectra.isna().all(axis=None):
            raise BadFile(
                f"{options.new_spectra} has a spectrum for none of the fuels in {path}. Label the "
                "fuels alike in both files."
            )
        return new, new_spectra, table
    if options.spectra is not None and holds_spectra(table.text.columns):
        found = read_spectra(path, *form)
        table.text = table.text.loc[:, table.text.columns.isin(found.text.columns)]
        return new, found.numbers, table
    return new, new.iloc[:, :0], table


def wanted_columns(options: argparse.Namespace, training: bool) -> dict[str, Column]:
    """Return the columns to read. Those that the user names must be in the training file."""
    if options.file is None:
        _, _, *groups, target = pd.read_csv(SHIPPED, nrows=0).columns
        columns = {name: Column([name]) for name in groups}
        return columns | ({"cetane": Column([target])} if training else {})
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
        print(f"No FILE was given, so the known fuels are those of {SHIPPED.name}.\n")
        return read_table(SHIPPED, wanted_columns(options, training=True)).numbers, None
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
    spectra = spectra_of(table, options.file, options.spectra, options)
    spectra = spectra.reindex(fuels.index).dropna(how="all")
    if len(spectra) < LEAST_FUELS:
        raise BadFile(
            f"{options.spectra} has spectra for {len(spectra)} of the measured fuels, and "
            f"cross-validation needs {LEAST_FUELS}. Label the fuels alike in both files."
        )
    return fuels, spectra


def spectra_of(
    table: Table, file: Path, spectra: Path, options: argparse.Namespace
) -> pd.DataFrame:
    """Return the spectra under their fuels' lines: matched by label, or else row by row."""
    found = read_spectra(spectra, options.encoding, options.decimal)
    if found.text.columns.empty or table.text.columns.empty:
        if len(found.numbers) != len(table.numbers):
            raise BadFile(
                f"{spectra} has {len(found.numbers)} rows and {file} has "
                f"{len(table.numbers)}. Give each fuel one row in both, or a label in both."
            )
        return found.numbers.set_axis(table.numbers.index)
    names, wanted = (labels(each, None).iloc[:, 0] for each in (found, table))
    if list(names) == list(wanted):
        return found.numbers.set_axis(wanted.index)
    for path, column in ((spectra, names), (file, wanted)):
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
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="measured fuels (default: the example's own)",
    )
    for key, quantity in QUANTITIES.items():
        meaning = f"{quantity.meaning} (default: {' or '.join(quantity.names)})"
        add(f"--{key}", metavar="COLUMN", help=meaning.replace("%", "%%"))
    more = f"more measurements to learn from (default: any of {' '.join(OTHERS)})"
    add("--other", nargs="*", metavar="COLUMN", help=more)
    add("--spectra", type=Path, metavar="CSV", help="FILE's spectra: a column for each wavelength")
    add(
        "--predict",
        type=Path,
        metavar="NEW",
        help="new fuels, with FILE's headings or wavelengths or both",
    )
    add("--new-spectra", type=Path, metavar="CSV", help="NEW's spectra, if in a file of their own")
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
    if options.new_spectra and not (options.predict and options.spectra):
        parser.error("--new-spectra needs --predict NEW, and the known fuels' --spectra.")
    for key in ("spectra", "other", *QUANTITIES):
        if options.file is None and getattr(options, key) is not None:
            parser.error(f"--{key} describes a FILE of measured fuels. Name that file too.")
    if options.output and options.output.exists():
        parser.error(f"{options.output} exists. Delete it, or name another --output.")
    return options


def run(options: argparse.Namespace) -> None:
    """Read all the files, so that a fault in either shows at once; then compare and predict."""
    fuels, spectra = known_fuels(options)
    if options.predict is None:
        report(fuels, spectra)
        return
    result, table = predict(fuels, spectra, options)
    report(fuels, spectra)
    if options.output is None:
        print(f"\n{result.to_string(index=False, na_rep='')}")
    else:
        write_table(options.output, result, like=table)
        print(f"\nWrote {len(result)} fuels to {options.output}")


def main(arguments: list[str] | None = None) -> None:
    """Run the example, and turn a fault in a file into one line."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a label need not fit the terminal's encoding
    with warnings.catch_warnings():
        # The imputer stops after its ten rounds; the cross-validation judges what it gives.
        warnings.filterwarnings("ignore", r"\[IterativeImputer\]", ConvergenceWarning)
        try:
            run(parse(arguments))
        except (BadFile, OSError) as error:
            sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
