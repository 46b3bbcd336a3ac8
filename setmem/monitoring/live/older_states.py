"""State files of versions 1 and 2, brought to the present layout."""

from typing import Any

import numpy as np
from pydantic import TypeAdapter

from setmem.logs.zones import LogZone
from setmem.monitoring.engine.state import ExactArray

# These versions kept only the words.
_MOTIONS = {"grown rough": "rough", "gone quiet": "quiet", "stuck output": "stuck"}


def upgraded(old: dict[str, Any]) -> dict[str, Any]:
    """Return the content of such a file as it would be written now."""
    tracker, position, following = old["tracker"], old["position"], old.get("following") or {}
    for event in tracker["open"].values():
        if conflict := event["conflict"]:
            conflict["motion"] = _MOTIONS.get(conflict["view"].partition(",")[0], "")
    episode = following.get("incident")
    if rows := [event["row"] for event in (*tracker["open"].values(), *tracker["ended"])]:
        row = min(rows)
        end = max(tracker["last_alarm"], row)
        episode = episode or {"row": row, "end_row": end, "first": 0, "stop": end + 1}
    seam = -1 if old.get("seam") is None else old["seam"]
    survey = {"counts": old["survey"], "last_outside": old.get("last_outside")}
    caveats = {"marks": [old["untimed"], old.get("held", 0), seam], "stamps": old.get("stamps")}
    parts = {
        name: {key: np.array(value) for key, value in lists.items() if value}
        for name, lists in (("survey", survey), ("caveats", caveats))
    }
    parts |= {"outages": {}, "signals": old["signals"]}
    parts |= {f"run {i}": run for i, run in enumerate(old["runs"])}
    if following:
        recorded = TypeAdapter(dict[str, ExactArray]).validate_python(old["recorded"])
        parts["recorder"] = own = {"lost": recorded["counts"][1:]}
        for number, name in enumerate(name for name in ("kept", "recent") if name in recorded):
            own[f"{number}"], own[f"{number} rows"] = recorded[name], recorded[f"{name} rows"]
    engine: dict[str, Any] = {key: old[key] for key in ("rows", "jumps", "clock", "tracker")} | {
        "time": position["time"],
        "episodes": {"open": [episode], "count": 1} if episode else {},
        "tried": following.get("stop", 0),
        "parts": parts,
    }
    reached = {}
    if (time := position["time"]) is not None:
        shown = LogZone().show(time, position.get("dated", False))
        reached = {"stamps": [(time, position["trailing"] + 1)], "shown": shown}
    rest = {key: old[key] for key in ("monitor", "test", "unsent")}
    return rest | engine | {"position": reached}
