"""The gallery's examples in their order, and each as a script and a notebook that run anywhere.

An example reads a shipped table as ``Path(__file__).parent / "data/NAME.csv"``. A download holds
that table itself, with its licence. Code under a comment that starts "Only in a clone" is left out.
"""

import json
import re
import zipfile
from pathlib import Path

from sphinx_gallery.gen_gallery import DEFAULT_GALLERY_CONF
from sphinx_gallery.notebook import jupyter_notebook
from sphinx_gallery.py_source_parser import remove_config_comments, split_code_and_text_blocks

EXAMPLES = Path(__file__).parents[1] / "examples"
# The gallery's sections: each has a folder, a title and its examples.
SECTIONS = {
    "tables": (
        "Tables and spectra",
        ["cetane", "diabetes", "calibration", "classifier", "forecast"],
    ),
    "curves": ("Curves", ["overview", "spectrum", "outliers", "growth", "co2", "groups"]),
    "grids": ("Grids and scattered points", ["holes", "clouds", "poisson"]),
    "paper": ("The paper", ["paper", "closed_curve", "delta"]),
}
FOLDERS = {name: folder for folder, (_, names) in SECTIONS.items() for name in names}

# The comment, and then one compound statement with its indented or empty lines.
_CLONE_ONLY = re.compile(r"^# Only in a clone.*\n.*\n(?:(?: .*|except .*)?\n)*", re.MULTILINE)
_TABLE = re.compile(r'Path\(__file__\)\.parent / "(data/\w+\.csv)"')


def position(path: str) -> int:
    """Return an example's place in the gallery."""
    return list(FOLDERS).index(Path(path).stem)


def for_page(name: str) -> str:
    """Return an example as the gallery runs and shows it, beside a copy of the data."""
    text = (EXAMPLES / f"{name}.py").read_text("utf-8")
    text = _TABLE.sub(r'"\1"', _CLONE_ONLY.sub("", text))
    for line, use in [("import sys\n", "sys."), ("from pathlib import Path\n", "Path(")]:
        text = text if use in text else text.replace(line, "")
    return text.replace("\n\n\nimport", "\n\nimport")


def standalone(name: str) -> str:
    """Return an example as a script that needs no other file."""
    text = remove_config_comments(for_page(name)).rstrip() + "\n"
    for table in _TABLE.findall((EXAMPLES / f"{name}.py").read_text("utf-8")):
        path = EXAMPLES / table
        notice = path.with_suffix(".LICENSE").read_text("utf-8").strip().splitlines()
        cell = (
            "# %%\n# This download holds the table itself, under its authors' licence.\n\n"
            + "import io\n\n"
            + "".join(f"# {line}".rstrip() + "\n" for line in notice)
            + f'{path.stem} = r"""{path.read_text("utf-8")}"""\n\n'
        )
        text = text.replace(f'"{table}"', f"io.StringIO({path.stem})")
        text = text.replace("# %%\n", f"{cell}# %%\n", 1)
    return text


def write_downloads(name: str, folder: Path) -> None:
    """Write an example's script, its notebook, and an archive of both."""
    script, notebook = folder / f"{name}.py", folder / f"{name}.ipynb"
    script.write_text(standalone(name), "utf-8")
    cells = jupyter_notebook(split_code_and_text_blocks(script)[1], DEFAULT_GALLERY_CONF, folder)
    notebook.write_text(json.dumps(cells, indent=1), "utf-8")
    with zipfile.ZipFile(folder / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in (script, notebook):
            archive.write(path, path.name)
