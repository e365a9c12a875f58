"""Redraw every picture in the README and the manual that an example draws.

Run it as ``python docs/make_images.py``. A page shows a new picture by naming it under ``images/``.
"""

import contextlib
import re
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

DOCS = Path(__file__).resolve().parent


def examples_by_picture() -> dict[str, Path]:
    """Return the example that saves each picture that the pages show."""
    pages = "".join(p.read_text("utf-8") for p in [*DOCS.glob("*.md"), *DOCS.parent.glob("*.md")])
    return {
        picture: script
        for script in sorted((DOCS.parent / "examples").glob("*.py"))
        for picture in re.findall(r'savefig\(.*"(\w+\.png)"', script.read_text("utf-8"))
        if f"images/{picture}" in pages
    }


def main() -> None:
    """Run those examples in a temporary folder, and keep their pictures."""
    plt.switch_backend("agg")
    sys.argv[1:] = []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for picture, script in examples_by_picture().items():
            if not Path(picture).exists():
                with contextlib.redirect_stdout(None), plt.style.context("default"):
                    runpy.run_path(str(script), run_name="__main__")
                plt.close("all")
            shutil.copyfile(picture, DOCS / "images" / picture)
            print(f"Drew docs/images/{picture}")


if __name__ == "__main__":
    main()
