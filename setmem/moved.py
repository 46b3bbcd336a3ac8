"""Import paths of earlier releases. Each leads to the very module that took its place."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "setmem.detector": "setmem.detectors.interface",
    **{
        f"setmem.{kind}": f"setmem.detectors.{kind}"
        for kind in ("relations", "thresholds", "estimators", "observers")
    },
}


class _Forwarder:
    """A finder and loader of the import system, for the moved modules and all that is in them."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        for old, new in _MOVED.items():
            if f"{name}.".startswith(f"{old}."):
                return ModuleSpec(name, self, origin=new + name.removeprefix(old))  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ and module.__spec__.origin
        sys.modules[module.__name__] = import_module(module.__spec__.origin)


sys.meta_path.insert(0, _Forwarder())
