"""Draw the cases, label their trains, fit the classifier to them, and write it into the product."""

from collections import Counter

from tests.fitting.collection import collect
from tests.fitting.model import as_text, fit
from tests.support.commands import ROOT

MODEL = ROOT / "nsca_core/methods/auto/classifier.json"

if __name__ == "__main__":
    examples = collect()
    MODEL.write_text(as_text(fit(examples)) + "\n")
    sources = Counter(example.source.value for example in examples).most_common()
    print(f"{MODEL} is fitted to", ", ".join(f"{count:,} {name}" for name, count in sources))
