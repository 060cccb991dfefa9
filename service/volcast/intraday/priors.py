"""Numbers pooled over the design series, which docs/nowcast.md lists with their years.

`python -m benchmarks.nowcast.priors` prints them.
"""

EXCHANGE_COEFFICIENTS = {
    "constant": (0.092, -0.192, 0.008, 0.069),
    "latest": (0.009, 0.191, 0.351, 0.155),
    "recent": (0.387, 0.206, 0.28, 0.17),
    "typical": (0.241, -0.152, 0.139, -0.043),
    "typical_squared": (0.107, 0.018, -0.224, -0.034),
    "realized": (-0.346, -0.015, 0.096, -0.003),
    "gap_size": (-0.015, 0.082, 0.004, 0.023),
    "gap_fall": (0.091, 0.072, -0.043, 0.071),
    "session_fall": (0.128, -0.071, -0.122, 0.046),
    "recent_fall": (-0.011, 0.086, 0.186, 0.154),
    "level": (0.136, -0.156, -0.053, -0.02),
    "volume": (0.254, -0.065, -0.116, -0.124),
    "thin": (0.116, -0.037, -0.059, 0.015),
    "thin_typical": (-0.203, -0.059, -0.145, -0.094),
}
ALL_DAY_COEFFICIENTS = {
    "constant": (0.043, -0.152, -0.034, -0.226),
    "latest": (0.033, 0.003, 0.449, 0.112),
    "recent": (0.089, -0.003, 0.286, 0.043),
    "typical": (0.002, -0.041, 0.106, 0.063),
    "typical_squared": (0.105, -0.079, -0.052, 0.019),
    "realized": (-0.067, 0.062, 0.121, 0.099),
    "gap_size": (-0.172, 0.14, 0.089, 0.12),
    "gap_fall": (-0.028, -0.003, -0.004, 0.001),
    "session_fall": (0.058, 0.002, 0.024, 0.001),
    "recent_fall": (-0.029, 0.0, 0.006, 0.003),
    "level": (0.066, -0.013, -0.06, -0.012),
    "thin": (0.011, 0.001, 0.002, 0.0),
}
RESPONSE = (-0.044, 0.278, -0.09, 0.122)
SKEW, VALUE_AT_RISK, EXPECTED_SHORTFALL = (0.9, 2.38, 3.11)
ALARM_RATES = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1)
VARIANCE_THRESHOLDS = (2.98, 2.51, 2.23, 1.86, 1.43, 1.12)
JUMP_THRESHOLDS = (13.16, 10.66, 8.96, 7.35, 5.55, 4.56)
GAP_THRESHOLDS = (4.72, 2.68, 2.02, 1.7, 1.31, 1.0)
