"""Which settings affect a result. The rest belong to other methods."""

from collections.abc import Mapping
from typing import Any

from nsca_core.methods import auto, is_own, paper
from nsca_core.stages.inputs import ECG, TRACE

Tables = Mapping[str, Mapping[str, Any]]
Used = dict[str, set[str]]  # for each group of which only a part is used, that part
# An index that is not listed here is taken to use all the settings of its group.
INDEX_SETTINGS = {
    "mean": {"window_s"},
    "variance": {"window_s", "trend_s"},
    "colour": {"trend_s", "colour_s", "colour_model"},
    "power": {"trend_s", "colour_s", "colour_model"},
    "lpe": {"window_s", "background_s", "envelope"},
}
CANCELLER_SETTINGS = {
    "ekf": {"average", "gaussians", "process_noise"},
    "svd": {"rank"},
    "none": set(),
}


def settings_in_use(method: str, settings: Tables, kind: str = ECG) -> dict[str, dict[str, Any]]:
    """The subset of a record's complete ``settings`` that is used and not None."""
    used: Used
    if kind == ECG:
        used = _used_for_ecg(method, settings)
    else:
        unused = "peaks", "ekf", "indexes", "fusion", "separation", "score"
        used = {group: set() for group in unused}
        used |= {"beats": {"fetuses"}, "measures": {"window_s"}}
    if kind == TRACE or settings["noise"]["kind"] == "none":
        used["noise"] = set()
    result = {}
    for group, values in settings.items():
        names = used.get(group, values)
        kept = {key: value for key, value in values.items() if key in names and value is not None}
        if kept:
            result[group] = kept
    return result


def _used_for_ecg(method: str, settings: Tables) -> Used:
    fusion, separation = settings["fusion"], settings["separation"]
    used: Used = {"indexes": set(), "fusion": set(), "separation": set(), "beats": set()}
    used["ekf"] = {"canceller", "deflations"} | CANCELLER_SETTINGS[settings["ekf"]["canceller"]]
    if is_own(method):
        return used
    is_auto = separation["algorithm"] in auto.ALGORITHMS
    used["beats"] = {"abstain", "fetuses"} if is_auto else {"peak_window_s"}
    used["separation"] = {"algorithm", "input"}
    if separation["algorithm"] in paper.BASELINES:
        if separation["input"] != "innovation":
            used["ekf"] = set()
        return used
    if not is_auto:
        used["separation"].add("shrinkage")
    used["indexes"] = {"names"}
    for index in fusion["indexes"]:
        used["indexes"].update(INDEX_SETTINGS.get(index, settings["indexes"]))
    used["fusion"] = {"indexes", "rule", "lead", "prune_lead", "maternal_qrs_s", "false_alarm_rate"}
    is_by_quantile = fusion["false_alarm_rate"] is not None
    used["fusion"] |= {"tails"} if is_by_quantile else {"threshold_sd", "lower_threshold_sd"}
    if fusion["rule"] == "weighted":
        used["fusion"] |= {"weights", "quorum"}
    if fusion["rule"] == "vote":
        used["beats"].add("peak_window_s")
    return used
