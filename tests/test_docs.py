"""The README, the manual and the docstrings: their code runs, and their links lead somewhere.

A page's ``python`` blocks run from top to bottom in one namespace. Its ``pycon`` blocks run among
them, and must print what they show.
"""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path
from urllib.parse import unquote

import pytest
from matplotlib import pyplot as plt

import skmls

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
EXTRAS = ("plot", "dask", "xarray", "seaborn")
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)\)|\b(?:src|href)=\"([^\"]+)\"")
SECTION = re.compile(r"^(\w[\w ]*)\n-+\n", re.MULTILINE)


def public_objects():
    """Return each public class and function, and each method that this package defines."""
    found = {}
    for module in [skmls, *(importlib.import_module(f"skmls.{name}") for name in EXTRAS)]:
        for item in (getattr(module, name) for name in module.__all__):
            found[item.__qualname__] = item
            for base in item.__mro__ if inspect.isclass(item) else ():
                if base.__module__.split(".")[0] == "skmls":
                    found |= {method.__qualname__: method for method in own_methods(base)}
    return found


def own_methods(cls):
    members = (getattr(cls, name) for name in vars(cls) if not name.startswith("_"))
    # scikit-learn adds its set_*_request methods to each subclass.
    return [m for m in members if inspect.isroutine(m) and m.__module__.startswith("skmls")]


PUBLIC = public_objects()
every_name = pytest.mark.parametrize("name", PUBLIC)
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def run_session(text, namespace, name, line=0):
    """Run the ``>>>`` examples of `text` in `namespace`, and compare what they print."""
    session, report = doctest.DocTestParser().get_doctest(text, {}, name, name, line), []
    session.globs = namespace
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    result = runner.run(session, out=report.append, clear_globs=False)
    assert result.attempted, f"{name} has no example that runs"
    assert not result.failed, "".join(report)


def sections(item):
    parts = SECTION.split(inspect.getdoc(item) or "")
    return {"Summary": parts[0].strip(), **dict(zip(parts[1::2], parts[2::2], strict=True))}


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """Return the file and the anchor of each relative link and image."""
    text = re.sub(r"`[^`]*`", "", prose(page))
    targets = [unquote(markdown or html) for markdown, html in LINK.findall(text)]
    parts = [target.partition("#") for target in targets if not re.match(r"\w+:", target)]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in parts]


@every_name
def test_docstring_describes_every_parameter_and_the_result(name):
    item = PUBLIC[name]
    found = sections(item)
    assert found["Summary"]
    entries = re.findall(r"^(\w[\w, ]*?)(?: :.*)?$", found.get("Parameters", ""), re.MULTILINE)
    described = {parameter for entry in entries for parameter in entry.split(", ")}
    assert described == set(inspect.signature(item).parameters) - {"self"}
    if not dataclasses.is_dataclass(item):  # whose attributes are its parameters
        assert ("Attributes" if inspect.isclass(item) else "Returns") in found


@every_name
@pytest.mark.usefixtures("empty_folder")
def test_docstring_example_prints_what_it_shows(name):
    run_session(sections(PUBLIC[name]).get("Examples", ""), {"__name__": "__main__"}, name)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search("```(python|pycon)", page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
@pytest.mark.usefixtures("empty_folder")
def test_code_runs(page):
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    blocks = [block for block in FENCE.finditer(text) if block[1] in ("python", "pycon")]
    assert len(blocks) == len(re.findall("```(python|pycon)", text)), "a block is indented"
    for block in blocks:
        line = text.count("\n", 0, block.start(2))
        if block[1] == "pycon":
            run_session(block[2], namespace, str(page), line)
        else:
            exec(compile("\n" * line + block[2], str(page), "exec"), namespace)


@every_page
def test_links_and_images_exist(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors(path))
    ]
    assert not broken
