"""The made-up data that stands in for every data set in a quick run."""

import numpy as np

ROWS = 120
COLUMNS = 8
CLASSES = 3
# A stand-in has the kind of label that its set has. All other sets have two classes, or do with them.
MANY_CLASSES = {"banking77-tfidf", "coil20", "connect4", "fashion10", "letter", "news20", "ohsumed"}
MULTILABEL = {"bibtex"}


def tiny_libsvm(name: str) -> bytes:
    rng = np.random.default_rng(0)
    X = rng.normal(0.5, 1.0, (ROWS, COLUMNS))
    scores = X @ rng.normal(size=(COLUMNS, CLASSES)) + rng.normal(size=(ROWS, CLASSES))
    scores -= scores.mean(axis=0)
    lines = []
    for row, own in zip(X, scores, strict=True):
        if name in MULTILABEL:
            label = ",".join(map(str, np.flatnonzero(own >= min(own.max(), 0))))
        elif name in MANY_CLASSES:
            label = str(own.argmax() + 1)
        else:
            label = "+1" if own[0] > 0 else "-1"
        lines.append(label + "".join(f" {j}:{value:.3f}" for j, value in enumerate(row, 1)) + "\n")
    return "".join(lines).encode()


def tiny_table(label_column: str) -> str:
    """Its labels are 0 and 1, which serve as classes and as numbers."""
    rng = np.random.default_rng(0)
    lines = [f"size,colour,{label_column}\n"]
    for size in rng.normal(size=ROWS):
        lines.append(f"{size:.3f},{rng.choice(['red', 'blue'])},{int(size + rng.normal() > 0)}\n")
    return "".join(lines)
