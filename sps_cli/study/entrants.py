"""The methods that take part in a study."""

from typing import Any, NamedTuple

from sps_cli.settings import OPTIONS, PRESETS, choices_of, make_settings, names_in
from sps_cli.system.errors import InputError, quoted
from sps_cli.values import Range

METHODS = {
    "ls-sps": "Projected subgradient steps with a spectral coefficient and a line search.",
    "sps": "Projected subgradient steps with a spectral coefficient and the step size 1/k.",
    "ls-ps": "Projected subgradient steps with a line search and no spectral coefficient.",
    "subgradient": "Plain projected subgradient steps of size 1/k.",
    "pegasos": "Subgradient steps of size 1 / (2 l2 k), each on a fresh sample.",
    "pbm": "The proximal bundle method, which minimises a model made of earlier subgradients.",
}


class Entrant(NamedTuple):
    name: str
    options: dict[str, Any]


def _both(name: str, **options: Any) -> list[Entrant]:
    """Returns the method with VSS and on the full sample, which -F marks as in the paper."""
    if options["method"] == "ls-sps":
        options["kink_band"] = 0.0
    return [Entrant(name, options | {"vss": True}), Entrant(f"{name}-F", options | {"vss": False})]


def _variant(name: str, **options: Any) -> Entrant:
    """Returns the published LS-SPS with one rule changed."""
    return Entrant(name, PAPER[0].options | options)


PAPER = [entrant for method in ("ls-sps", "sps", "ls-ps") for entrant in _both(method.upper(), method=method)]
RULES = [
    PAPER[0],
    *(
        _variant(f"y_k {choice}", spectral_difference=choice)
        for choice in choices_of("spectral_difference")[1:]
    ),
    *(_variant(name, spectral_rule=name.lower()) for name in ("BB2", "ABB", "ABBmin")),
    *(_variant(f"{choice} growth", sample_growth=choice) for choice in choices_of("sample_growth")[1:]),
    _variant("redrawn", redraw=True),
    _variant("normalised", normalise=True),
    _variant("backtracking", line_search="backtracking"),
    _variant("no descent", descent=False),
    _variant("kink band", kink_band="auto"),
    Entrant("tuned", PRESETS["tuned"]),
]
BASELINES = [Entrant("subgradient", {"method": "subgradient"}), Entrant("Pegasos", {"method": "pegasos"})]
GROUPS = {"paper": PAPER, "rules": RULES, "baselines": BASELINES}

# gamma, m, epsilon and omega, from the paper's table 2.
BUNDLE_RULES = ("bundle_weight", "bundle_descent", "bundle_tolerance", "bundle_decay")
TABLE_2 = [
    (1, 0.01, 0.1, 0.5),
    (1, 0.1, 0.1, 0.5),
    (1, 0.01, 0.01, 0.5),
    (1, 0.01, 0.1, 0.9),
    (1, 0.01, 0.1, 0.1),
]
BUNDLE = PAPER[:2] + [
    entrant
    for number, constants in enumerate(TABLE_2, 1)
    for entrant in _both(f"PBM{number}", method="pbm", **dict(zip(BUNDLE_RULES, constants, strict=True)))
]


def _option(token: str) -> tuple[str, Any]:
    """Reads `name=value`, or a switch as `name` or `no-name`. The settings refuse a wrong value later."""
    key, given, text = token.strip().partition("=")
    key = key.replace("-", "_")
    name = key if given else key.removeprefix("no_")
    if name not in ("vss", "shuffle", *names_in("sps", "bundle")):
        raise InputError(f"an entrant has no option {quoted(key.replace('_', '-'))}")
    valid = OPTIONS[name].valid
    if not isinstance(valid, Range):
        return name, text if given else name == key
    try:
        return name, int(text) if valid.whole else float(text)
    except ValueError:
        return name, text


def parse_entrants(texts: tuple[str, ...]) -> list[Entrant]:
    """Reads groups, and methods or `tuned` followed by options, as in `ls-sps,vss,spectral-rule=abb`."""
    chosen: dict[str, Entrant] = {}
    for text in texts or ("paper",):
        first, *tokens = text.split(",")
        if text in GROUPS:
            chosen |= {entrant.name: entrant for entrant in GROUPS[text]}
            continue
        if first not in ("tuned", *choices_of("method")[1:]):
            known = ", ".join([*GROUPS, "tuned", *choices_of("method")[1:]])
            raise InputError(f"an entrant must start with one of {known}, not {quoted(first)}")
        base = PRESETS["tuned"] if first == "tuned" else {"method": first}
        options = base | dict(map(_option, tokens))
        make_settings(**options)
        chosen[text] = Entrant(text, options)
    return list(chosen.values())


def describe(options: dict[str, Any]) -> str:
    """Describes an entrant in a sentence or two."""
    settings = make_settings(**options)
    sentences = [METHODS[settings.method]]
    if settings.method != "pegasos":
        sentences.append("On a growing sample (VSS)." if settings.vss else "On all rows from the start.")
    if settings.band_width:
        sentences.append("After step 50 it goes on with the kink band, our extension.")
    rules = {name: value for name, value in options.items() if name not in ("method", "vss", "kink_band")}
    if rules:
        named = (f"{name.replace('_', '-')} = {str(value).lower()}" for name, value in rules.items())
        sentences.append(f"Its own rules: {', '.join(named)}.")
    return " ".join(sentences)
