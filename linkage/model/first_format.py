"""Models of format 1, in the terms of today's.

There m was a mixture of latent classes, from careful to careless. A pair's gaps and earlier damage say which
class it is likely to be in, so today's tables follow by Bayes' rule.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.comparison import DAMAGE_CLASSES, Comparison
from linkage.comparing.scales import EXACT, GRADES, MISSING


def average(content: dict[str, Any]) -> Floats:
    """m[f, context, grade] over the classes."""
    return np.asarray(
        np.einsum("k,fkcg->fcg", content["classes"][0], [own["m"] for own in content["features"]])
    )


def migrated(content: dict[str, Any], comparison: Comparison) -> dict[str, Any]:
    """The same model in the present format."""
    m = np.array([feature["m"] for feature in content["features"]])
    features = []
    for f, (feature, overall) in enumerate(zip(content["features"], average(content), strict=True)):
        # The chance of each amount of earlier damage, and of each context within the feature's own unit.
        damage, context = (
            np.eye(DAMAGE_CLASSES)[0, :, None] * np.ones(m.shape[1]),
            np.ones((m.shape[1], GRADES)),
        )
        for unit in comparison.units:
            intact = m[[other for other in unit if other < f], :, EXACT, EXACT].prod(axis=0)
            if f in unit and unit[0] < f:
                context[:, EXACT], context[:, EXACT + 1 :] = intact, (1 - intact + 1e-12)[:, None]
            else:
                worse = damage * (1 - intact)
                damage = damage * intact + np.vstack([0 * intact, worse[:-2], worse[-2] + worse[-1]])
        classes = np.einsum("nk,dk,kc->ndkc", content["classes"], damage + 1e-12, context)
        table = np.einsum("ndkc,kcg->ndcg", classes / classes.sum(axis=2, keepdims=True), m[f])
        table[..., MISSING] = 1
        features.append(feature | {"m": table.reshape(-1, GRADES, GRADES), "average": overall})
    tilt = [*(feature["tilt"] for feature in features), 0.0, 0.0]
    return content | {"features": features, "tilt": tilt, "doubles": []}
