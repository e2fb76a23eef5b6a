"""Clerical audit of a run's folder: `draw` a sample, `review` and `recheck` it, `apply` the answers."""

from pipelines.audit.applying import apply
from pipelines.audit.drawing import Draw, draw
from pipelines.audit.rechecking import recheck
from pipelines.audit.server import review

__all__ = ["Draw", "apply", "draw", "recheck", "review"]
