"""Every model by name. Modules load on first use, since some of their imports take seconds."""

import importlib

from volcast.errors import InputError
from volcast.models.base import DEFAULT_WINDOW, Model

MODELS = {
    "random_walk": "averages.RandomWalk",
    "historical_average": "averages.HistoricalAverage",
    "sma": "averages.MovingAverage",
    "third": "averages.Third",
    "riskmetrics": "averages.RiskMetrics",
    "ewma": "averages.FittedEwma",
    "adjusted_ewma": "averages.AdjustedEwma",
    "har": "har.Har",
    "log_har": "har.LogHar",
    "harq": "har.Harq",
    "har_jumps": "har.JumpHar",
    "har_semivariance": "har.SemivarianceHar",
    "har_wls": "har.WeightedHar",
    "leverage_log": "leverage.LeverageLog",
    "leverage_level": "leverage.LeverageLevel",
    "es1": "similarity.Es1",
    "es2": "similarity.Es2",
    "knn": "knn.MedianKnn",
    "knn_mean": "knn.MeanKnn",
    "knn_kernel": "knn.KernelKnn",
    "knn_linear": "knn.LocalLinearKnn",
    "knn_multistep": "knn_multistep.MultistepKnn",
    "arima": "arima.AutoArima",
    "arfima": "arfima.Arfima",
    "arfimax": "arfima.Arfimax",
    "armax": "arfima.Armax",
    "ms_arfimax": "markov.SwitchingArfimax",
    "garch": "garch.Garch",
    "garch_skewt": "garch.SkewedGarch",
    "egarch": "garch.Egarch",
    "avgarch": "garch.Avgarch",
    "gjr": "garch.Gjr",
    "tgarch": "garch.Tgarch",
    "narch": "garch.Narch",
    "nagarch": "garch.Nagarch",
    "aparch": "garch.Aparch",
    "allgarch": "garch.Allgarch",
    "garch_blend": "garch_blend.GarchBlend",
    "nnar": "neural.Nnar",
    "mlp1": "neural.OneLayerMlp",
    "mlp2": "neural.TwoLayerMlp",
}


def create_model(name: str, window: int = DEFAULT_WINDOW) -> Model:
    if name not in MODELS:
        raise InputError(f"unknown model {name!r}; choose from {', '.join(MODELS)}")
    module, _, attribute = MODELS[name].rpartition(".")
    return getattr(importlib.import_module(f"volcast.models.{module}"), attribute)(window)
