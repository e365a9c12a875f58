"""The site: the pages of this folder, a reference from the docstrings, and a gallery.

The pages are plain Markdown that also reads in the repository. Nothing here uses the network.
"""

import importlib
import inspect
import re
import shutil
import sys
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer

import skmls

DOCS = Path(__file__).parent
ROOT = DOCS.parent
sys.path.insert(0, str(DOCS))
downloads = importlib.import_module("downloads")

MODULES = {
    "skmls": "Estimators",
    "skmls.plot": "Displays",
    "skmls.xarray": "xarray",
    "skmls.seaborn": "seaborn",
    "skmls.dask": "Dask",
}
# The pages of the guide that each public name's reference points to.
GUIDES = {
    "MLSEnsembleRegressor": ["tables", "trust", "ensemble"],
    "MLSEnsembleClassifier": ["tables", "trust", "ensemble"],
    "MLSRegressor": ["choosing", "curves-and-grids", "tuning"],
    "BSplineSmoother": ["curves-and-grids", "mathematics"],
    "InterpolatingMLS": ["choosing", "recipes", "mathematics"],
    "LOESSRegressor": ["coming-from", "curves-and-grids"],
    "CurveDisplay": ["bands-and-derivatives"],
    "EffectDisplay": ["trust"],
    "SearchDisplay": ["tuning"],
    "SurfaceDisplay": ["bands-and-derivatives"],
    "smooth": ["xarray-and-seaborn"],
    "Smooth": ["xarray-and-seaborn"],
    "predict": ["dask"],
    "smooth_raster": ["dask"],
}
FROM_ROOT = {"index": "README.md", "contributing": "CONTRIBUTING.md"}

project, release = "skmls", skmls.__version__
copyright = "2026, the skmls developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "numpydoc",
    "myst_parser",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns, templates_path = ["_build", "_templates"], ["_templates"]
default_role, smartquotes = "literal", False

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_fence_as_directive, myst_heading_anchors = ["math"], 3

autodoc_typehints, toc_object_entries_show_parents = "none", "hide"
numpydoc_show_class_members = False
autosummary_context = {"guides": GUIDES}

# A copy leaves out the prompts, and what a session printed.
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> ?|\.\.\. ?", True
copybutton_selector = "div:not(.sphx-glr-script-out) > div.highlight pre"

sphinx_gallery_conf = {
    "examples_dirs": "_build/examples",  # a copy, so that what they save stays out of the sources
    "gallery_dirs": "gallery",
    "filename_pattern": r"\.py$",
    "subsection_order": [f"_build/examples/{folder}" for folder in downloads.SECTIONS],
    "within_subsection_order": "downloads.position",
    "minigallery_sort_order": "downloads.position",
    "backreferences_dir": "gallery/uses",
    "doc_module": ("skmls",),
    "reference_url": {"skmls": None},
    "remove_config_comments": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "abort_on_example_error": True,
    "capture_repr": (),
    "thumbnail_size": (600, 260),
}

html_theme, html_title = "pydata_sphinx_theme", f"skmls {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_theme_options = {
    "navbar_align": "left",
    "show_toc_level": 2,
    "footer_end": [],
    # An example's code needs the whole width.
    "secondary_sidebar_items": {"**": ["page-toc"]}
    | {f"gallery/{folder}/{name}": [] for name, folder in downloads.FOLDERS.items()},
}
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
    """Copy the examples to where the gallery runs them, with a folder for each section."""
    top = DOCS / "_build" / "examples"
    shutil.rmtree(top, ignore_errors=True)
    for folder, (title, names) in downloads.SECTIONS.items():
        shutil.copytree(ROOT / "examples" / "data", top / folder / "data")
        (top / folder / "README.rst").write_text(f"{title}\n{'-' * len(title)}\n", "utf-8")
        for name in names:
            (top / folder / f"{name}.py").write_text(downloads.for_page(name), "utf-8")
    shutil.copy2(ROOT / "examples" / "README.rst", top)


def replace_downloads(app: Sphinx) -> None:
    """Replace the gallery's downloads with ones that need no other file."""
    for name, folder in downloads.FOLDERS.items():
        downloads.write_downloads(name, DOCS / "gallery" / folder)


def find_source(app: Sphinx, module: str) -> tuple[str, dict[str, Any]] | None:
    """Return a module's code, with each method also under the estimators that inherit it."""
    if module.partition(".")[0] != "skmls":
        return None
    analyzer = ModuleAnalyzer.for_module(module)
    analyzer.find_tags()
    tags = dict(analyzer.tags)
    for estimator in skmls.__all__:
        for name, method in inspect.getmembers(getattr(skmls, estimator), inspect.isfunction):
            if method.__module__ == module and method.__qualname__ in tags:
                tags[f"{estimator}.{name}"] = tags[method.__qualname__]
    return analyzer.code, tags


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
    for example, folder in downloads.FOLDERS.items():
        text = text.replace(f"](../examples/{example}.py)", f"](gallery/{folder}/{example}.rst)")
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
    app.connect("builder-inited", replace_downloads, priority=900)  # after the gallery is made
    app.connect("viewcode-find-source", find_source)
    app.connect("source-read", relink)
    app.connect("autodoc-skip-member", skip_inherited)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
