"""Grades from the standards for blood-pressure devices.

Only the standards' limits on errors and their number of subjects are checked, not how subjects are recruited or
measured. Meeting them on stored data is not device validation. docs/scores.md names the sources.
"""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

FEWEST_SUBJECTS = 85  # In all three; IEEE 1708 asked for 45 until its amendment of 2019.
MOST_BIAS_MMHG, MOST_SD_MMHG = 5, 8
BHS_LIMITS_MMHG = (5, 10, 15)
BHS_SHARES = {"A": (0.60, 0.85, 0.95), "B": (0.50, 0.75, 0.90), "C": (0.40, 0.65, 0.85)}
IEEE_1708_MAE_MMHG = {"A": 5, "B": 6, "C": 7}
# Criterion 2 of ISO 81060-2, for a mean error of 0.0, 0.1, ... 5.0 mmHg.
MOST_SUBJECT_SD_MMHG = (
    *(6.95, 6.95, 6.95, 6.95, 6.93, 6.92, 6.91, 6.90, 6.89, 6.88),
    *(6.87, 6.86, 6.84, 6.82, 6.80, 6.78, 6.76, 6.73, 6.71, 6.68),
    *(6.65, 6.62, 6.58, 6.55, 6.51, 6.47, 6.43, 6.39, 6.34, 6.30),
    *(6.25, 6.20, 6.14, 6.09, 6.03, 5.97, 5.89, 5.83, 5.77, 5.70),
    *(5.64, 5.56, 5.49, 5.41, 5.33, 5.25, 5.16, 5.08, 5.01, 4.90),
    4.79,
)


def grades(error_mmhg: Float[np.ndarray, " n"], subjects: Int[np.ndarray, " n"]) -> dict[str, Any]:
    """Grade a pressure's errors under all three standards. With under 85 subjects, none gives a grade."""
    enough = len(np.unique(subjects)) >= FEWEST_SUBJECTS
    criteria = aami_criteria(error_mmhg, subjects)
    mae, bias = float(np.abs(error_mmhg).mean()), float(error_mmhg.mean())
    return {
        "within": shares_within(error_mmhg),
        "bhs": bhs_grade(error_mmhg) if enough else None,
        "aami": enough and criteria["criterion_1"] and criteria["criterion_2"],
        "aami_criteria": criteria,
        "ieee1708": ieee_1708_grade(mae, bias) if enough else None,
    }


def shares_within(error_mmhg: Float[np.ndarray, " n"]) -> list[float]:
    """The shares of the errors, from 0 to 1, that lie within 5, 10 and 15 mmHg."""
    return [float(np.mean(np.abs(error_mmhg) <= limit)) for limit in BHS_LIMITS_MMHG]


def bhs_grade(error_mmhg: Float[np.ndarray, " n"]) -> str:
    """The errors' grade, A to D, under the protocol of the British Hypertension Society (1993).

    >>> bhs_grade(np.array([2.0, -3.0, 7.0, -8.0]))
    'B'
    """
    shares = np.array(shares_within(error_mmhg))
    return min((grade for grade, least in BHS_SHARES.items() if (shares >= least).all()), default="D")


def aami_criteria(error_mmhg: Float[np.ndarray, " n"], subjects: Int[np.ndarray, " n"]) -> dict[str, Any]:
    """Check the two criteria of ANSI/AAMI/ISO 81060-2, however few the subjects.

    Returns:
        `criterion_1`: whether the mean error is within 5 mmHg and the errors' SD at most 8. `criterion_2`: whether
        `subject_sd`, the SD of the subjects' mean errors about the overall mean, is within `subject_sd_limit`. These
        two are in mmHg. The first is None for a single subject, and the second if the mean error is beyond 5 mmHg.
    """
    bias = float(error_mmhg.mean())
    subject_means = np.bincount(subjects, error_mmhg) / np.bincount(subjects)
    sd, subject_sd = _sd_about(error_mmhg, bias), _sd_about(subject_means, bias)
    limit = MOST_SUBJECT_SD_MMHG[round(10 * abs(bias))] if abs(bias) <= MOST_BIAS_MMHG else None
    return {
        "criterion_1": abs(bias) <= MOST_BIAS_MMHG and sd is not None and sd <= MOST_SD_MMHG,
        "criterion_2": limit is not None and subject_sd is not None and subject_sd <= limit,
        "subject_sd": subject_sd,
        "subject_sd_limit": limit,
    }


def _sd_about(values: np.ndarray, centre: float) -> float | None:
    if len(values) < 2:
        return None
    return float(np.sqrt(np.sum((values - centre) ** 2) / (len(values) - 1)))


def ieee_1708_grade(mae_mmhg: float, mean_error_mmhg: float) -> str:
    """The grade, A to D, under IEEE 1708. A mean error beyond 5 mmHg gets D whatever the mean absolute error.

    >>> ieee_1708_grade(6.5, 1.0), ieee_1708_grade(5.8, -5.5)
    ('C', 'D')
    """
    if abs(mean_error_mmhg) > MOST_BIAS_MMHG:
        return "D"
    return min((grade for grade, most in IEEE_1708_MAE_MMHG.items() if mae_mmhg <= most), default="D")
