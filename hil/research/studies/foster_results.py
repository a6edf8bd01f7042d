"""What Foster and Ellwein Fix found, to set beside our own results."""

from hil.patients.ranges import PRETERM_CANDIDATES, PRETERM_SYMBOLS
from hil.research.studies.morris import CPAP

SYMBOLS = {CPAP: "P_ao"} | PRETERM_SYMBOLS
_KEYS = {symbol: key for key, symbol in SYMBOLS.items()}


def _keys(symbols: str) -> list[str]:
    return [_KEYS[symbol] for symbol in symbols.split()]


def _ranks(*ranks: int) -> dict[str, int]:
    return dict(zip(PRETERM_CANDIDATES, ranks, strict=True))


# Table 6.
TIERS = (
    dict.fromkeys(SYMBOLS, 3)
    | dict.fromkeys(_keys("R_u R_ve nu R_s V_c,max"), 2)
    | dict.fromkeys(_keys("P_ao k c_F d_F TLC d_cw A_mus RV RR"), 1)
)
# Table 7.
RANKS = {
    ("preterm-treated", "both"): _ranks(1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11),
    ("preterm-treated", "ppl"): _ranks(5, 2, 7, 1, 3, 9, 4, 6, 8, 10, 11),
    ("preterm-treated", "flow"): _ranks(1, 2, 3, 9, 5, 4, 6, 10, 8, 7, 11),
    ("preterm-deficient", "both"): _ranks(1, 5, 7, 8, 3, 9, 6, 10, 11, 4, 2),
    ("preterm-deficient", "ppl"): _ranks(5, 7, 9, 3, 1, 10, 2, 6, 11, 8, 4),
    ("preterm-deficient", "flow"): _ranks(1, 4, 6, 9, 5, 7, 8, 10, 11, 3, 2),
}
# Table 8.
SUBSETS = {
    ("preterm-treated", "both"): _keys("TLC k nu d_cw d_F V_c,max R_ve"),
    ("preterm-treated", "ppl"): _keys("TLC nu A_mus d_F R_ve"),
    ("preterm-treated", "flow"): _keys("TLC nu A_mus d_cw d_F V_c,max"),
    ("preterm-deficient", "both"): _keys("TLC nu A_mus R_s d_cw d_F c_F V_c,max"),
    ("preterm-deficient", "ppl"): _keys("TLC A_mus d_F c_F"),
    ("preterm-deficient", "flow"): _keys("TLC A_mus R_s d_F c_F V_c,max"),
}
