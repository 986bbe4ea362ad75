"""What the scripts that run studies for the manual share."""

from pathlib import Path
from typing import Any

from pvrf_sim import load_scenario
from pvrf_sim.study.scenario.loading import Scenario

ROOT = Path(__file__).parents[1]


def bundled(config: str, censoring: float | None = None, **overrides: Any) -> Scenario:
    """A bundled config with some keys replaced, and only the setting with this censoring."""
    path = ROOT / "configs" / f"{config}.yaml"
    if censoring is not None:
        settings = load_scenario(path).config.model_dump(mode="json", exclude_none=True)["settings"]
        overrides["settings"] = [s for s in settings if s["censoring"]["proportion"] == censoring]
    return load_scenario(path, overrides)


def markdown(rows: list[dict[str, Any]]) -> str:
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
