"""Every example of the manual runs, every link leads somewhere, every argument is documented."""

import inspect
import os
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FINDS_A_FAULT = re.compile(r"^(.*?) +# exit status 1.*$", re.MULTILINE)
RUNNABLE = [
    pytest.param(page, marks=[pytest.mark.slow] * (page.parent.name == "docs"))
    for page in PAGES
    if re.search(r"^```(python|sh)$", page.read_text(), re.M)
]
PARTS = "detectors.thresholds detectors.estimators detectors.observers statistical report logs"
PACKAGES = ["zonotopes", "parity", "setmem", *(f"setmem.{part}" for part in PARTS.split())]


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("page", RUNNABLE, ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {"__name__": "example"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            Path(named[1]).write_text(code)
        elif language == "python":
            exec(compile(code, name_of(page), "exec"), names)
        elif language == "sh":
            script = FINDS_A_FAULT.sub(r'status=0; \1 || status=$?; test "$status" -eq 1', code)
            done = subprocess.run(["bash", "-ec", script], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
    for picture in Path().glob("*.png") if os.environ.get("SETMEM_KEEP_PICTURES") else ():
        if f"({picture})" in page.read_text():
            shutil.copy(picture, page.parent)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(
        r"\]\(([^)#:]*)(?:#([^)]*))?\)", BLOCK.sub("", page.read_text())
    ):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_argument_of_a_public_function_is_documented(package):
    module = import_module(package)
    functions = [f for name in module.__all__ if inspect.isfunction(f := getattr(module, name))]
    missing = [
        f"{function.__name__}({argument})"
        for function in functions
        for argument in inspect.signature(function).parameters
        if not re.search(rf"\b{argument}\b", function.__doc__ or "")
    ]
    assert missing == []
