"""A monitor's false signals: python -m tests.benchmarks.false_signals"""

import timeit
import tracemalloc

import numpy as np

import nsca
from nsca_core.arrays import RATE_HZ
from nsca_core.measures.heart_rate import SLOW_BPM
from nsca_core.traces.network import false_probability
from tests.benchmarks.tables import row, table
from tests.support import false_signals, traces


def against_the_experts():
    aside = false_signals.kept_aside()
    falls = "Decelerations mostly on false signal (%)", "With mostly false marks (%)"
    table(f"{len(aside)} traces kept aside", "F1", "Se", "PPV", *falls)
    for title, with_mother in {"With the maternal rate": True, "Without": False}.items():
        row(title, *(f"{each:.1f}" for each in false_signals.agreement(aside, with_mother)))


def true_falls():
    dropped = traces.dropped_decelerations()
    print(f"\nOf the experts' {len(dropped)} decelerations, {sum(dropped)} lose over half.")
    results = [nsca.extract(each) for each in traces.scalp_labours(kept_aside=True)]
    faults = np.concatenate([x.monitor_fault[x.monitor_fetal_rate < SLOW_BPM] for x in results])
    share = 100 * np.mean(faults > 0)
    print(f"Of the slow samples of {len(results)} scalp leads, {share:.1f} % are left out.")


def another_monitor():
    results = [nsca.extract(each) for each in traces.labours().values()]
    false = np.percentile([each.false_signal for each in results], [50, 95]).round(1)
    print(f"\n{len(results)} labours of CTU-UHB: false signal, median and 95th centile: {false} %.")
    for name in ("possible_bradycardia", "tachyarrhythmia"):
        print(f"{sum(each.attrs.get(name, 0) > 0 for each in results)} have a {name}.")


def cost():
    trace = false_signals.marked("DopMHRTrain0131")
    hour, fortnight = (
        [np.resize(each, round(hours * 3600 * RATE_HZ)) for each in trace[:3]] for hours in (1, 336)
    )
    seconds = min(timeit.repeat(lambda: false_probability(*hour), number=1, repeat=10))
    tracemalloc.start()
    false_probability(*fortnight)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"\nAn hour takes {1000 * seconds:.0f} ms, and 14 days take {peak_mb:.0f} MB.")


if __name__ == "__main__":
    for part in (against_the_experts, true_falls, another_monitor, cost):
        part()
