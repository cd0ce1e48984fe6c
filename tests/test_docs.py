"""The examples of the README and the docs, run as they stand."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from support import ROOT, quietly

import hidx

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'(<!-- not run: .*? -->\n)?```(\w+)(?: title="(.*?)")?\n(.*?)```', re.S)


def run_examples(page, cli, capsys):
    """What a page's examples print, and how many figures they leave open."""
    names, printed = {}, ""
    for skipped, language, title, code in BLOCK.findall(page.read_text("utf-8")):
        if skipped:
            continue
        if title:
            Path(title).write_text(code, "utf-8")
        elif language == "python":
            with quietly():
                exec(compile(code, page.name, "exec"), names)
            printed += capsys.readouterr().out
        else:
            for line in code.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                status, out, err = cli(*arguments)
                assert (program, status) == ("hidx", 0), f"{line}\n{err}"
                printed += out
    figures = len(plt.get_fignums())
    plt.close("all")
    return printed, figures


@pytest.mark.slow
def test_the_readme_gives_its_limit_and_the_papers_report(cli, capsys):
    printed, _ = run_examples(PAGES[0], cli, capsys)
    assert re.search(r"B +10 MeV, heavy, shm +13 +19.8 +5.2\d +15.5 +5 to 16", printed)
    assert re.search(r"heavy +5\.0 +\d\.\d+e-3\d", printed)
    assert len(list(Path("stores/paper/figures").glob("*.pdf"))) == 9
    assert Path("stores/paper/report.html").read_text("utf-8").count("<figure>") == 9
    assert Path("stores/mine/report.html").exists()
    again = cli("run", "paper")[2]
    assert again.count(": reused") == len(list(Path("stores/paper").glob("*.nc")))
    assert "warning:" not in again and cli("run", "mine.toml")[2].count("warning:") <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if "```" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_the_examples_of_a_page_run(page, cli, capsys):
    assert any(run_examples(page, cli, capsys)) or list(Path().glob("*.nc"))


@pytest.mark.slow
def test_the_tutorial_quotes_a_warning_as_it_is_given():
    text, names = (ROOT / "docs/tutorial.md").read_text("utf-8"), {}
    quoted = " ".join(re.findall(r"^> (.*)", text, re.M))
    blocks = [(title, code) for _, _, title, code in BLOCK.findall(text)]
    Path("counts.csv").write_text(blocks[0][1], "utf-8")
    needed = ("spectrum = hidx", "response = hidx", "fit = hidx.fit")
    with pytest.warns(hidx.HidxWarning, match=re.escape(quoted)):
        exec("".join(code for _, code in blocks if any(word in code for word in needed)), names)
    plt.close("all")


def test_every_link_leads_somewhere():
    links = [
        page.parent / (target.partition("#")[0] or page.name)
        for page in PAGES
        for target in re.findall(r"\]\((?!https:)(.*?)\)", page.read_text("utf-8"))
    ]
    assert set(PAGES[1:]) <= set(links) and all(link.exists() for link in links)
