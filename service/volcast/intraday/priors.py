"""Numbers pooled over the design series, which docs/nowcast.md lists with their years.

`python -m benchmarks.nowcast.priors` prints them.
"""

EXCHANGE_COEFFICIENTS = {
    "constant": (0.086, -0.192, 0.014, 0.065),
    "latest": (0.009, 0.195, 0.351, 0.156),
    "recent": (0.39, 0.215, 0.278, 0.174),
    "typical": (0.24, -0.15, 0.139, -0.042),
    "typical_squared": (0.112, 0.01, -0.227, -0.04),
    "realized": (-0.347, -0.02, 0.096, -0.002),
    "gap_size": (-0.016, 0.079, 0.005, 0.025),
    "gap_fall": (0.092, 0.069, -0.044, 0.07),
    "session_fall": (0.127, -0.078, -0.119, 0.046),
    "recent_fall": (-0.011, 0.09, 0.187, 0.154),
    "level": (0.134, -0.151, -0.051, -0.02),
    "volume": (0.261, -0.062, -0.122, -0.118),
    "thin": (0.116, -0.035, -0.059, 0.016),
    "thin_typical": (-0.201, -0.059, -0.144, -0.096),
}
ALL_DAY_COEFFICIENTS = {
    "constant": (0.038, -0.152, -0.031, -0.226),
    "latest": (0.034, 0.003, 0.449, 0.114),
    "recent": (0.088, -0.002, 0.286, 0.044),
    "typical": (0.002, -0.042, 0.105, 0.066),
    "typical_squared": (0.11, -0.083, -0.053, 0.02),
    "realized": (-0.065, 0.061, 0.12, 0.1),
    "gap_size": (-0.169, 0.14, 0.09, 0.12),
    "gap_fall": (-0.025, -0.002, -0.004, 0.001),
    "session_fall": (0.06, 0.002, 0.025, 0.001),
    "recent_fall": (-0.029, 0.0, 0.008, 0.003),
    "level": (0.054, -0.008, -0.056, -0.006),
    "thin": (0.012, 0.001, 0.002, 0.0),
}
RESPONSE = (-0.033, 0.275, -0.088, 0.12)
SKEW, VALUE_AT_RISK, EXPECTED_SHORTFALL = (0.9, 2.38, 3.11)
ALARM_RATES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
VARIANCE_THRESHOLDS = (2.97, 2.51, 2.21, 1.84, 1.41, 1.11)
JUMP_THRESHOLDS = (12.88, 10.64, 8.96, 7.33, 5.54, 4.56)
GAP_THRESHOLDS = (4.71, 2.67, 2.01, 1.7, 1.3, 1.0)
