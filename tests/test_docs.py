"""The docs' code runs and prints what it says, and their commands and messages exist."""

import re
import shlex

import pytest

from fbfgs_conformance import cli as conformance_cli
from fbfgs_ref import Status
from fbfgs_ref import _cli as cli

from .support import ROOT, conformance, python, with_outcome

PAGES = [ROOT / f"{name}.md" for name in ("README", "CONTRIBUTING", "CHANGELOG")]
PAGES += sorted((ROOT / "docs").glob("*.md"))
TEXTS = {page.name: page.read_text(encoding="utf-8") for page in PAGES}


def blocks(language, text):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


@pytest.mark.parametrize("page", [page for page in TEXTS if blocks("python", TEXTS[page])])
def test_the_code_prints_what_its_comments_say(tmp_path, page):
    code = "\n".join(blocks("python", TEXTS[page]))
    run = python("-c", code, cwd=tmp_path)
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.splitlines() == re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)


@pytest.mark.parametrize(
    ("name", "module"), [("fbfgs", cli), ("fbfgs-conformance", conformance_cli)]
)
def test_the_commands_parse(name, module):
    lines = "".join(blocks("sh", "\n".join(TEXTS.values()))).splitlines()
    commands = [shlex.split(line, comments=True) for line in lines if line.startswith(f"{name} ")]
    assert commands
    for command in commands:
        module._parser().parse_args(command[1:])


def test_the_sessions_exist():
    named = set(re.findall(r"nox -s (\w+)", "\n".join(TEXTS.values())))
    noxfile = (ROOT / "noxfile.py").read_text(encoding="utf-8")
    assert named <= set(re.findall(r"@nox\.session\ndef (\w+)", noxfile))


def test_each_status_has_its_remedy():
    page = TEXTS["troubleshooting.md"]
    assert [status for status in Status if f"`{status.name}`" not in page] == [Status.RUNNING]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", TEXTS[page.name]):
        target = page.parent / path if path else page
        assert target.is_file(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_sample_answer_is_right(tmp_path):
    (sample,) = blocks("json", TEXTS["porting.md"])
    (tmp_path / "answers.json").write_text(sample, encoding="utf-8")
    run = conformance("--answers", "answers.json", cwd=tmp_path)
    assert (run.code, len(with_outcome(run.report, "passed"))) == (3, 1)

    (tmp_path / "answers.json").write_text(sample.replace("[0, 1]]", "[0, 7]]"), encoding="utf-8")
    assert "L[1][1] is 7, expected 1" in conformance("--answers", "answers.json", cwd=tmp_path).text
