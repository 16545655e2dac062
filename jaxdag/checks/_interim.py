"""What methods.fitting is to offer, by way of the present methods."""

from typing import Any

import numpy as np

from jaxdag.methods import fitting


def _hidden_factors(model: Any, order: Any) -> Any:
    from jaxdag.methods.hidden import find_factors

    loadings = find_factors(model.study, "auto", None).loadings
    return loadings.shape[2], loadings


def _net_rows(model: Any) -> Any:
    if model.adaptation is None or not model.adaptation.factors:
        return model.observed._rows
    from jaxdag.methods.adaptive.noise import net_rows

    deviations = np.sqrt(np.diagonal(model.study.covariances, axis1=1, axis2=2))
    return [rows * scale for rows, scale in zip(net_rows(model, model.adaptation.loadings), deviations, strict=True)]


def _score_orders(model: Any, orders: Any) -> Any:
    from jaxdag.engines import local_scores

    return local_scores(model, orders).sum(axis=2)


hidden_factors = getattr(fitting, "hidden_factors", _hidden_factors)
net_rows = getattr(fitting, "net_rows", _net_rows)
score_orders = getattr(fitting, "score_orders", _score_orders)
with_shape_from = getattr(fitting, "with_shape_from", lambda model, _: model)
listing_also = getattr(fitting, "listing_also", lambda model, _: model)
