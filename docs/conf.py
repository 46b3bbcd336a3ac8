"""The manual as a site: `make docs`. The reference is made from each package's `__all__`."""

from importlib import import_module
from pathlib import Path

KINDS = "detectors.thresholds detectors.estimators detectors.observers"
PARTS = f"logs report sets {KINDS} statistical plants"
PACKAGES = ["setmem", *(f"setmem.{part}" for part in PARTS.split()), "zonotopes", "parity"]

project = html_title = "setmem"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 4
default_role = "code"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
autodoc_member_order = "bysource"
autosummary_generate = False
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]

reference, seen = Path(__file__).with_name("reference"), set()
reference.mkdir(exist_ok=True)
for package in PACKAGES:
    module = import_module(package)
    members = {name: getattr(module, name) for name in module.__all__}
    names = [name for name, member in members.items() if id(member) not in seen]
    seen |= set(map(id, members.values()))
    lines = [package, "=" * len(package), "", f".. automodule:: {package}", "", ".. autosummary::"]
    lines += ["   :nosignatures:", "", *(f"   {name}" for name in names), ""]
    for name in names:
        if isinstance(members[name], type):
            lines += [f".. autoclass:: {name}", "   :members:"]
            lines += ["   :inherited-members: BaseException, tuple, BaseModel", ""]
        else:
            lines += [f".. auto{'function' if callable(members[name]) else 'data'}:: {name}", ""]
    (reference / f"{package}.rst").write_text("\n".join(lines), encoding="utf-8")
