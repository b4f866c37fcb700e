"""What one shard of a job array has done."""

import json
from typing import Any

from hpcsel.replication.scheduler import Shard
from hpcsel.report.text import case_label


def as_json(shard: Shard, cases: list[dict[str, Any]]) -> str:
    return json.dumps({"shard": shard.number, "of": shard.of, "cases": cases})


def as_text(shard: Shard, cases: list[dict[str, Any]]) -> str:
    lines = []
    for case in cases:
        parts = [
            f"{own['stop'] - own['start']:,} of {own['total']:,} {own['unit']}: it made "
            f"{own['made']:,} {own['counted']}, and reused {own['reused']:,}"
            for own in case["parts"]
        ]
        label = f" ({label})" if (label := case_label(case)) else ""
        lines.append(
            f"Shard {shard.number}/{shard.of}{label} had {'; '.join(parts) or 'no part'}."
            + " It was interrupted." * (not case["finished"])
        )
    return "\n".join(lines)
