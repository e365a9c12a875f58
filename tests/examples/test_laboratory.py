import csv
import importlib
import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

EXAMPLES = Path(__file__).parents[2] / "examples"
# Made-up fuels whose cetane number is exactly linear.
DENSITY = np.array([8123, 8456, 8312, 8567, 8234, 8401, 8645, 8188, 8377, 8502, 8291, 8433]) / 1e4
T50 = np.array([231.5, 262, 270.5, 281, 225.5, 244, 266.5, 250, 288.5, 239, 257.5, 275])
CETANE = (50 - 300 * (DENSITY - 0.84) + 0.2 * (T50 - 260)).round(2)
HEADER = "Sample,Density,T50,CN\n"
ROWS = "".join(f"été {i},{DENSITY[i]},{T50[i]},{CETANE[i]}\n" for i in range(12))
CLEAN = HEADER + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture(scope="module")
def cetane():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLES)
        yield importlib.import_module("laboratory")


@pytest.fixture
def save(tmp_path):
    def save(content, name="lab.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return save


@pytest.fixture
def predict(cetane, save, tmp_path, monkeypatch):
    """Return the rows of the output file for some new fuels."""
    monkeypatch.setattr(cetane, "report", lambda *tables: None)

    def predict(new, *options, separator=",", known=CLEAN):
        output = tmp_path / "out.csv"
        files = [save(known), "--predict", save(new, "new.csv"), "--output", str(output)]
        cetane.main([*files, *options])
        with output.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file, delimiter=separator))

    return predict


def comparisons(text):
    """Return each printed comparison, as the count of fuels and each method's error."""
    found = []
    for block in text.split("\n\n")[1:-1]:
        errors = re.findall(r"^  (\S.*?) +(\d+\.\d\d)$", block, re.MULTILINE)
        found.append((int(block.split()[0]), {name: float(error) for name, error in errors}))
    return found


def test_the_formulas_give_known_values(cetane):
    assert cetane.d976({"density": 0.84, "t50": 260}) == pytest.approx(48.96, abs=0.005)
    centre = {"density": 0.85, "t10": 215, "t50": 260, "t90": 310}
    assert cetane.d4737(centre) == pytest.approx(45.2)
    # With B = 0.1, a = 10, b = 20 and c = 30, the terms are worked out here one by one.
    fuel = {"density": 0.85 - np.log(1.1) / 3.5, "t10": 225, "t50": 280, "t90": 340}
    assert cetane.d4737(fuel) == pytest.approx(45.2 + 0.892 + 4.422 + 0.309 - 0.392 + 10.7 + 0.6)


def test_the_script_compares_and_predicts_on_an_ascii_terminal(cetane, save, monkeypatch):
    distilled = "".join(
        f"{row},{t50 - 40},{t50 + 50}\n" for row, t50 in zip(ROWS.splitlines(), T50, strict=True)
    )
    known = save(f"{HEADER[:-1]},T10,T90\n{distilled}")
    new = save("Sample,Density,T50,T10,T90\nété,0.84,265,225,315\n", "new.csv")
    monkeypatch.setattr(cetane, "FOLDS", KFold(2))
    monkeypatch.setattr(sys, "argv", ["cetane.py", known, "--predict", new])
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True))
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(EXAMPLES / "cetane.py"), run_name="__main__")
    assert stop.value.code is None
    report, _, predictions = sys.stdout.buffer.getvalue().decode().rpartition("\n\n")
    (_, two), (_, four), (count, every) = comparisons(report)
    assert "ASTM D4737" in four.keys() - two.keys()
    assert count == 12
    assert every["linear fit"] < 0.1 < every["boosting"]
    assert predictions.splitlines()[-1].split()[:2] == ["?t?", "51.0"]


def test_the_published_table_gives_the_published_indices(cetane, real_data):
    fuels = cetane.known_fuels(cetane.parse([str(real_data("diesel_prop.csv"))]))[0]
    tidy = pd.read_csv(real_data("diesel.csv")).dropna(subset="CN")
    assert_allclose(fuels, tidy[["CN", "D4052", "BP50", "FLASH", "FREEZE", "TOTAL", "VISC"]])
    misses = (cetane.d976(fuels) - fuels["cetane"]).dropna()
    assert (len(misses), len(fuels)) == (94, 381)
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(3.87, abs=0.005)


def test_models_that_need_it_get_an_imputer(cetane, monkeypatch):
    monkeypatch.setattr(cetane, "FOLDS", KFold(2))
    X = pd.DataFrame({"density": DENSITY, "t50": T50, "copy": T50})
    X.loc[[2, 8], "copy"] = np.nan
    predictions = cetane.compare_models(X, pd.Series(CETANE))
    assert_allclose(predictions["linear fit"], CETANE, atol=0.2)


def test_a_wrong_value_leads_the_suspects(cetane, save, capsys):
    wrong = CLEAN.replace(f",{CETANE[5]}\n", f",{CETANE[5] + 20}\n")
    cetane.print_suspects(*cetane.known_fuels(cetane.parse([save(wrong)])))
    assert capsys.readouterr().out.splitlines()[3].split()[0] == "7"  # its line in the file


def test_without_a_file_new_fuels_are_predicted_from_the_shipped_ones(cetane, save):
    header = "".join(cetane.SHIPPED.read_text("utf-8").splitlines(keepends=True)[:1])
    options = cetane.parse(["--predict", save(header + "heptane,,30,70,0,0,0,0,0,0,100,0,\n")])
    fuels, spectra = cetane.known_fuels(options)
    assert fuels.shape == (497, 11)
    result = cetane.predict(fuels[:60], spectra, options)[0].iloc[0]
    assert result["Name"] == "heptane"
    assert result["predicted cetane number"] == pytest.approx(53.8, abs=3)


def test_the_verdict_names_the_winner_and_those_within_chance(cetane, rng):
    squares = rng.exponential(size=100)
    others = {"close": squares + np.tile([1, -0.9], 50), "far": squares + 0.1}
    assert cetane.verdict({"far": others["far"], "ours": squares}) == "Best: ours."
    tie = "A tie: ours has the least error, but within chance of close."
    assert cetane.verdict(others | {"ours": squares}) == tie


SPECTRA = (np.outer(CETANE, np.arange(1, 11)) / 1000).round(5)
WAVELENGTHS = ",".join(map(str, range(900, 920, 2))) + "\n"
UNLABELLED = [",".join(map(str, row)) + "\n" for row in SPECTRA]
LABELLED = [f"été {i},{row}" for i, row in enumerate(UNLABELLED)]
BODY = "".join(UNLABELLED)
SAME_SPECTRA = {
    "row by row": WAVELENGTHS + BODY,
    "by label": "Spectra\nID," + WAVELENGTHS + "".join(LABELLED[::-1]) + "other," + UNLABELLED[0],
    "exponents": WAVELENGTHS.replace("900", "9.0e+02") + BODY,
    "units": WAVELENGTHS.replace(",", " nm,") + BODY,
    "thousands marks": '996,998,"1,000","1,002",1 004,1006,1008,1010,1012,1014\n' + BODY,
    "thousands points": "996,998,1.000,1.002,1.004,1.006,1.008,1.010,1.012,1.014\n" + BODY,
    "micrometres": ",".join(f'"{k // 1000},{k % 1000:03}"' for k in range(996, 1016, 2))
    + "\n"
    + BODY,
    "numbers beside them": f"Mass,{WAVELENGTHS[:-1]},ID\n"
    + "".join(f"7.5,{row[:-1]},été {i}\n" for i, row in enumerate(UNLABELLED)),
    "decimal commas": (WAVELENGTHS + BODY).replace(",", ";").replace(".", ","),
}
REFUSED_SPECTRA = {
    "has 11 rows": WAVELENGTHS + "".join(UNLABELLED[1:]),
    "line 1: the heading '9O6', after '904'": WAVELENGTHS.replace("906", "9O6") + BODY,
    "line 1: the heading '', after '904'": WAVELENGTHS.replace("906", "") + BODY,
    "line 1: the column '9OO' looks like part": WAVELENGTHS.replace("900", "9OO") + BODY,
    "line 1: the column '' looks like part": WAVELENGTHS.replace("918", "") + BODY,
    "'904' and '96' are out of order": WAVELENGTHS.replace("906", "96") + BODY,
    "2 columns named '904'": WAVELENGTHS.replace("906", "904") + BODY,
    "no header of at least 8 wavelengths": CLEAN,
    "'été 0' is repeated": "ID," + WAVELENGTHS + "".join(LABELLED + LABELLED[:1]),
    "spectra for 0 of": "ID," + WAVELENGTHS + "".join(LABELLED).replace("été", "hiver"),
}


@pytest.mark.parametrize("form", SAME_SPECTRA)
def test_spectra_are_matched_to_their_fuels(cetane, save, form):
    options = cetane.parse([save(CLEAN), "--spectra", save(SAME_SPECTRA[form], "nir.csv")])
    assert_array_equal(cetane.known_fuels(options)[1], SPECTRA)


@pytest.mark.parametrize("cause", REFUSED_SPECTRA)
def test_spectra_that_are_unclear_are_refused_with_the_cause(cetane, save, cause):
    with pytest.raises(SystemExit, match=rf"^error: .*nir\.csv.*{cause}"):
        cetane.main([save(CLEAN), "--spectra", save(REFUSED_SPECTRA[cause], "nir.csv")])


def scan(cetane_number):
    return ",".join(map(str, cetane_number * np.arange(1, 11) / 1000))


NEW_SPECTRA = {
    "alone": [f"ID,{WAVELENGTHS}a,{scan(48)}\n"],
    "reversed, with more": [
        "ID," + ",".join(f"{k}.0 nm" for k in range(920, 899, -2)),
        "\na,9," + ",".join(scan(48).split(",")[::-1]),
    ],
    "beside the measurements": [f"ID,Density,T50,{WAVELENGTHS}a,0.84,265,{scan(48)}\n"],
}


@pytest.mark.parametrize("form", NEW_SPECTRA)
def test_a_new_fuel_is_predicted_from_its_spectrum(predict, save, form):
    rows = predict("".join(NEW_SPECTRA[form]), "--spectra", save(WAVELENGTHS + BODY, "nir.csv"))
    row = dict(zip(*rows, strict=True))
    assert (row["ID"], row["predicted from"], row["note"]) == ("a", "spectrum", "")
    assert float(row["predicted cetane number"]) == pytest.approx(48, abs=0.2)


def test_a_wavelength_is_not_taken_for_a_label(cetane, save):
    new = save(f"Density,T50,{WAVELENGTHS}0.84,265,{scan(48)}\n", "new.csv")
    table = cetane.new_fuels(cetane.parse(["lab.csv", "--spectra", "nir.csv", "--predict", new]))[2]
    assert cetane.labels(table, None).to_dict("list") == {"line": [2]}


def test_a_new_fuel_without_a_spectrum_is_predicted_from_its_measurements(predict, save):
    scans = save(f"ID,{WAVELENGTHS}c,{scan(0)}\nb,{scan(48)}\n", "scans.csv")
    options = ["--spectra", save(WAVELENGTHS + BODY, "nir.csv"), "--new-spectra", scans]
    _, *rows = predict("ID,Density,T50\na,0.84,265\nb,0.84,265\nc,,\nd,,\n", *options)
    assert_allclose([float(row[1]) for row in rows[:2]], [51, 48], atol=0.2)
    assert [row[-2:] for row in rows] == [
        ["measurements", ""],
        ["spectrum", ""],
        ["spectrum", "unlike the known fuels"],
        ["", "no measurements"],
    ]


def test_new_spectra_that_cannot_be_used_are_refused_with_the_remedy(predict, save):
    known = ["--spectra", save(WAVELENGTHS + BODY, "nir.csv")]
    with pytest.raises(SystemExit, match=r"lack 1 of the 10 known wavelengths, such as 918\."):
        predict(WAVELENGTHS.replace("918", "919") + scan(48), *known)
    with pytest.raises(SystemExit, match="give the known fuels' with --spectra"):
        predict(WAVELENGTHS + scan(48))
    scans = save(f"ID,{WAVELENGTHS}b,{scan(48)}\n", "scans.csv")
    with pytest.raises(SystemExit, match="for none of the fuels"):
        predict("ID,Density,T50\na,0.84,265\n", *known, "--new-spectra", scans)


def in_kilograms(text):
    return re.sub(r"0\.8\d+", lambda density: f"{1000 * float(density[0]):.1f}", text)


def reversed_columns(text):
    return "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines())


SAME_FUELS = {
    "clean": CLEAN,
    "byte-order mark": reversed_columns(CLEAN).encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.replace("T50", "T50 (°C)").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "NUL padding": CLEAN.replace("été 1,", "été 1\0\0\0,") + "\0\0",
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "quoted decimal commas": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "title rows": 'sep=,\n"Density, T50 and CN"\nDate:,2024-01-31\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "a row of units": HEADER + "Unit,g/mL,°C,-\n" + ROWS,
    "a row of dashes": HEADER + ",-,-,-\n" + ROWS,
    "a repeated header": CLEAN.replace("été 6", HEADER + "été 6"),
    "another case": " SAMPLE , density , t50 , Cetane_Number\n" + ROWS,
    "kg/m³": in_kilograms(CLEAN).replace("Density", "Density [kg/m³]"),
    "kg/m³ in some rows": in_kilograms(CLEAN[:150]) + CLEAN[150:],
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "a fuel without a cetane number": CLEAN + "new,0.84,260,n/a\n",
}


@pytest.mark.parametrize("form", SAME_FUELS)
def test_a_file_as_people_save_it_gives_the_same_fuels(cetane, save, form):
    fuels = cetane.known_fuels(cetane.parse([save(SAME_FUELS[form])]))[0]
    assert list(fuels) == ["cetane", "density", "t50"]
    assert_array_equal(fuels, np.column_stack([CETANE, DENSITY, T50]))


def test_options_name_the_columns_the_encoding_and_the_decimal_mark(cetane, save):
    rows = ROWS.replace("été", "проба").replace(",", ";").replace("\n", ";1,250\n")
    path = save(("№;Плотность;Т50;ЦЧ;Сера\n" + rows).encode("cp1251"))
    columns = ["--density", "плотность", "--t50", "Т50", "--cetane", "ЦЧ", "--other", "Сера"]
    for mark, sulphur in {".": 1250, ",": 1.25}.items():
        options = cetane.parse([path, *columns, "--encoding", "cp1251", "--decimal", mark])
        expected = np.column_stack([CETANE, DENSITY, T50, np.full(12, sulphur)])
        assert_array_equal(cetane.known_fuels(options)[0], expected)


REFUSED = {
    "is empty": "",
    "no rows below its header": HEADER,
    "is a workbook": b"PK\x03\x04\x14\0",
    "is not utf-8 text": CLEAN.replace("262", "2\0002"),
    "is not cp1252 text.*--encoding": CLEAN.encode("cp1252") + b"\x81",
    "is UTF-8 but for the byte 0xe9 on line 4": CLEAN.encode().replace(b"\xc3\xa9 2", b"\xe9 2"),
    "no column 'BP50' or 'T50'.*line 1: 'Sample, Density, Mid, CN'": CLEAN.replace("T50", "Mid"),
    "2 columns named 'CN'": CLEAN.replace("Sample", "CN"),
    "line 3, column 'T50': '#DIV/0!' is not a number": CLEAN.replace("262.0", "#DIV/0!"),
    "line 3, column 'T50': 'inf' is not a number": CLEAN.replace("262.0", "inf"),
    "line 3, column 'T50': 503.6 cannot be .* in °C": CLEAN.replace("262.0", "503.6"),
    "line 3, column 'Density': 35.8 cannot be": CLEAN.replace("0.8456", "35.8"),
    "line 3, column 'T50': '262,000' may have .*--decimal": CLEAN.replace("262.0", '"262,000"'),
    r"'T50 \(F\)' is not in °C": CLEAN.replace("T50", "T50 (F)"),
    r"'T50 \(°F\)' is not in °C": HEADER + ",g/mL,°F,\n" + ROWS,
    "line 2 has 7 cells, and the header has 4": CLEAN.replace(".", ","),
    "line 14 has 2 cells": CLEAN + "cut short,0.8",
    "line 14 is a row of 'Mean'": CLEAN + "Mean,0.84,258,50\n",
    "line 4: a quotation mark is not closed": CLEAN.replace("été 2", '"été 2'),
    "has 5 fuels .* needs 10": CLEAN.partition("été 5")[0],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_an_unclear_file_is_refused_with_the_cause(cetane, save, cause):
    with pytest.raises(SystemExit, match=rf"^error: .*lab\.csv.*{cause}"):
        cetane.main([save(REFUSED[cause])])


def test_a_missing_file_is_named(cetane, tmp_path):
    with pytest.raises(SystemExit, match=r"absent\.csv"):
        cetane.main([str(tmp_path / "absent.csv")])


def test_new_fuels_are_predicted_and_doubtful_ones_are_marked(predict):
    header, *rows = predict(
        "Date,Density,T50,ID\n1 May,840,265,a\n1 May,840,330,b\n1 May,840,,c\n1 May,,,d\n"
    )
    table = pd.DataFrame(rows, columns=header).set_index("ID")
    assert list(table.index) == list("abcd")
    assert list(table["note"][["a", "b", "d"]]) == ["", "unlike the known fuels", "no measurements"]
    assert table["note"]["c"].endswith("imputed: t50")
    assert set(table.loc["d"][:-1]) == {""}
    numbers = table.loc[:"c", ["90% from", "predicted cetane number", "90% to"]].astype(float)
    assert (np.diff(numbers) >= 0).all()
    assert_allclose(numbers.loc["a"], 51, atol=0.5)
    assert np.ptp(numbers.loc["c"]) > 5  # since T50 is unknown
    assert float(table["applicability"]["b"]) == pytest.approx(1 / 13, abs=0.001)


def test_a_measurement_that_the_new_fuels_lack_is_named(predict, capsys):
    _, row = predict("Density,T50\n0.84,\n")
    assert CETANE.min() < float(row[1]) < CETANE.max()
    assert "The new fuels lack t50" in capsys.readouterr().out


def test_the_output_is_spelled_as_the_input_and_unlabelled_fuels_get_their_line(predict):
    rows = predict("Density;T50\n\n0,84;260\n", separator=";")
    assert [(row[0], row[1], row[4]) for row in rows[1:]] == [("3", "50,0", "49,0")]


def test_copied_text_stays_text_in_a_spreadsheet(predict):
    risky = ["=1+1", "+A1", "-A1", "@SUM(A1)", "007", "1E5", "1.50", "3-4", "MAR1", "1" * 16]
    risky += ["TRUE", "7%", "$5", "9:30 PM"]
    safe = ["été", "17366", "B7 winter", 'a;=1,"b"']
    cells = ['"' + label.replace('"', '""') + '"' for label in [*risky, "\t=2", *safe]]
    rows = predict("=Tank,Density,T50\n" + "".join(f"{cell},0.84,260\n" for cell in cells))
    assert [row[0] for row in rows] == [f"'{text}" for text in ["=Tank", *risky, "=2"]] + safe


def test_an_existing_file_is_never_overwritten(cetane, save, capsys):
    path = save(CLEAN)
    with pytest.raises(SystemExit):
        cetane.main([path, "--predict", path, "--output", path])
    assert "exists" in capsys.readouterr().err
    assert Path(path).read_bytes() == CLEAN.encode()
