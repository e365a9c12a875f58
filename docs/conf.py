"""The site: the pages of this folder, a reference from the docstrings, and a gallery.

The pages are plain Markdown that also reads in the repository. Nothing here uses the network.
"""

import importlib
import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

import skmls

DOCS = Path(__file__).parent
ROOT = DOCS.parent
MODULES = {
    "skmls": "Estimators",
    "skmls.plot": "Displays",
    "skmls.xarray": "xarray",
    "skmls.seaborn": "seaborn",
    "skmls.dask": "Dask",
}
# An example joins the gallery if its docstring starts with a title.
TITLE = re.compile(r'"""[^\n]+\n=+\n')
SCRIPTS = sorted((ROOT / "examples").glob("*.py"))
SHOWN = [script.stem for script in SCRIPTS if TITLE.match(script.read_text("utf-8"))]
FROM_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md"}

project, release = "skmls", skmls.__version__
copyright = "2026, the skmls developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "myst_parser",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns, templates_path = ["_build", "_templates"], ["_templates"]
default_role, smartquotes = "literal", False

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_fence_as_directive, myst_heading_anchors = ["math"], 3

autodoc_typehints, toc_object_entries_show_parents = "none", "hide"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "_build/examples",  # a copy, so that what they save stays out of the sources
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "ignore_pattern": rf"(^|[/\\])(?!({'|'.join(SHOWN)})\.py$)\w+\.py$",
    "within_subsection_order": "ExampleTitleSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    "capture_repr": (),
    "thumbnail_size": (600, 260),
}

html_theme, html_title = "pydata_sphinx_theme", f"skmls {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_theme_options = {"navbar_align": "left", "show_toc_level": 2, "footer_end": []}
html_sidebars = {"index": []}
html_copy_source = False
html_math_renderer = "mathml"


def write_reference() -> None:
    """Write the reference's index, from each public module's ``__all__``."""
    text = "API reference\n=============\n"
    for module, heading in MODULES.items():
        text += f"\n{heading}\n{'-' * len(heading)}\n\n.. autosummary::\n   :toctree:\n"
        text += "   :nosignatures:\n   :template: page.rst\n\n"
        text += "".join(f"   {module}.{name}\n" for name in importlib.import_module(module).__all__)
    shutil.rmtree(DOCS / "api", ignore_errors=True)
    (DOCS / "api").mkdir()
    (DOCS / "api" / "index.rst").write_text(text, "utf-8")


def copy_examples() -> None:
    """Copy the examples, and their helpers, to where the gallery runs them."""
    folder = DOCS / "_build" / "examples"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for script in [*SCRIPTS, ROOT / "examples" / "README.rst"]:
        shutil.copy2(script, folder)


def relink(app: Sphinx, name: str, source: list[str]) -> None:
    """Put the repository's own pages in, and point links to its files at their pages here."""
    text = source[0]
    if name in FROM_ROOT:
        app.env.note_dependency(ROOT / FROM_ROOT[name])
        page = (ROOT / FROM_ROOT[name]).read_text("utf-8")
        page = re.sub(r"\]\((?!\w+:|#)", "](../", page).replace("](../docs/", "](")
        text = f"{page}\n{text}"
    for page, file in FROM_ROOT.items():
        text = text.replace(f"](../{file}", f"]({page}.md")
    for example in SHOWN:
        text = text.replace(f"](../examples/{example}.py)", f"](gallery/{example}.rst)")
    source[0] = text


def skip_inherited(app: Sphinx, what: str, name: str, member: Any, skip: bool, _: Any) -> bool:
    """Leave out the methods that scikit-learn's and seaborn's own manuals describe."""
    ours = callable(member) and str(getattr(member, "__module__", "")).startswith("skmls")
    return skip or not ours


def write_mathml(writer: Any, node: nodes.Element) -> None:
    """Write a formula as MathML, which a browser draws without fetching a script."""
    writer.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Make the generated sources, and connect the hooks."""
    write_reference()
    copy_examples()
    app.connect("source-read", relink)
    app.connect("autodoc-skip-member", skip_inherited)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
