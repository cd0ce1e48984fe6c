"""Build the manual as a site that needs no network. Any warning is an error.

    python scripts/make_site.py [FOLDER]

The folder is `site` by default. The pages are plain Markdown, so that they read well in a checkout.
This copies them for Sphinx, and adds what only a site has: navigation, in the order of the README's
tables, and what the examples of some pages print and draw.
"""

import contextlib
import io
import re
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import matplotlib.pyplot as plt
from sphinx.cmd.build import build_main

import hidx

ROOT = Path(__file__).resolve().parent.parent
ILLUSTRATED = ("tutorial", "concepts", "gallery", "plots", "likelihood", "skipper-ccd", "planning")
BLOCK = re.compile(r'(<!-- not run: .*? -->\n)?```(\w+)(?: title="(.*?)")?\n(.*?)```', re.S)
PICTURE = re.compile(r"\n\n!\[[^]]*\]\((pictures/.*?)\)")  # one that make_pictures.py has drawn
PAGE_IN_TABLE = re.compile(r"^\| \[.*?\]\(([\w-]+)\.md\)", re.M)
SPHINX = {
    "project": "hidx",
    "release": hidx.__version__,
    "extensions": ["myst_parser", "sphinx_copybutton", "sphinx-mathjax-offline"],
    "myst_enable_extensions": ["dollarmath"],
    "myst_heading_anchors": 4,
    "smartquotes": False,  # they would turn the dashes of an option into one
    "html_theme": "furo",
    "html_title": f"hidx {hidx.__version__}",
    "html_show_copyright": False,
    "html_copy_source": False,
    "html_static_path": ["wide.css"],
    "html_css_files": ["wide.css"],
}
WIDE = "@media (min-width: 67em) { .content { width: 54em } }\n"  # for code of 100 columns


def illustrated(text: str, folder: Path, name: str) -> str:
    """A page with what each example prints and draws below it. The pictures go into `folder`."""
    variables: dict[str, Any] = {}

    def run(block: re.Match[str]) -> str:
        skipped, language, title, code = block.groups()
        if title:
            Path(title).write_text(code, "utf-8")
        if skipped or title or language != "python":
            return block[0]
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, f"{name}.md", "exec"), variables)
        parts = [block[0]]
        if printed.getvalue():
            parts.append(f"```{{code-block}} text\n:caption: It prints\n\n{printed.getvalue()}```")
        for number in [] if PICTURE.match(text, block.end()) else plt.get_fignums():
            picture = f"{name}-{block.start()}-{number}.png"
            plt.figure(number).savefig(folder / picture, dpi=110, bbox_inches="tight")
            parts.append(f"![What the example above draws]({picture})")
        plt.close("all")
        return "\n\n".join(parts)

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        return BLOCK.sub(run, text)


def with_captions(text: str) -> str:
    """Show the name of each file that a page has its reader write."""
    text = re.sub(r'```(\w+) title="(.*?)"\n', r"```{code-block} \1\n:caption: `\2`\n\n", text)
    return re.sub(r"(```|\{code-block\} )csv\n", r"\1text\n", text)


def navigation(readme: str, pages: list[str]) -> str:
    """A list for each table of pages in the README. The last takes any page that they leave out."""
    _, *parts = re.split(r"^### (.*)\n", readme, flags=re.M)
    tables = dict(zip(parts[::2], map(PAGE_IN_TABLE.findall, parts[1::2]), strict=True))
    listed = {"index", *(page for table in tables.values() for page in table)}
    tables[parts[-2]] += [page for page in pages if page not in listed]
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n" + "\n".join(table) + "\n```\n"
        for caption, table in tables.items()
    )


def copy_pages(folder: Path) -> None:
    """All pages side by side, with the README as the first."""
    paths = {path.stem: path for path in sorted((ROOT / "docs").glob("*.md"))}
    paths |= {"index": ROOT / "README.md", "CHANGELOG": ROOT / "CHANGELOG.md"}
    for name, path in paths.items():
        text = re.sub(r"\]\((docs/|\.\./)", "](", path.read_text("utf-8"))
        text = text.replace("](README.md", "](index.md")
        if name in ILLUSTRATED:
            print(f"running the examples of {path.name}", file=sys.stderr)
            text = illustrated(text, folder, name)
        if name == "index":
            text += navigation(text, list(paths))
        (folder / f"{name}.md").write_text(with_captions(text), "utf-8")
    for picture in (ROOT / "docs").glob("*.png"):
        (folder / picture.name).write_bytes(picture.read_bytes())
    shutil.copytree(ROOT / "docs/pictures", folder / "pictures")


def main(site: Path) -> int:
    matplotlib.use("agg")
    warnings.simplefilter("ignore", hidx.HidxWarning)  # the pages explain those of their examples
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        copy_pages(folder)
        settings = "".join(f"{key} = {value!r}\n" for key, value in SPHINX.items())
        (folder / "conf.py").write_text(settings, "utf-8")
        (folder / "wide.css").write_text(WIDE, "utf-8")
        options = ["--fail-on-warning", "--quiet", "--doctree-dir", str(folder / ".doctrees")]
        status = build_main([*options, scratch, str(site)])
    if status == 0:
        print(f"The manual is {site / 'index.html'}")
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "site"))
