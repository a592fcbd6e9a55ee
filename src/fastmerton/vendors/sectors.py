"""A sector as any vendor spells it, or a SIC or GICS code, as one of the eleven GICS sectors."""

import re
from collections.abc import Sequence

FINANCIALS = "Financials"
_GICS = {
    "10": "Energy",
    "15": "Materials",
    "20": "Industrials",
    "25": "Consumer Discretionary",
    "30": "Consumer Staples",
    "35": "Health Care",
    "40": FINANCIALS,
    "45": "Information Technology",
    "50": "Communication Services",
    "55": "Utilities",
    "60": "Real Estate",
}
_GICS_GROUPS = (
    "1010 1510 2010 2020 2030 2510 2520 2530 2540 2550 3010 3020 3030 3510 3520 4010 4020 4030 4510 4520 4530 5010 "
    "5020 5510 6010 6020"
)
# The first pattern that is found in a name gives its GICS sector.
_WORDS = {
    r"non-?\s?financ": None,
    r"financ|bank|insur|capital markets|brokers?\b|asset manage|thrift|savings|^money$": "40",
    r"real\s?estate|reit|propert": "60",
    r"utilit": "55",
    r"energy|oil|petrol|coal": "10",
    r"health|pharma|biotech|medic": "35",
    r"staples|defensive|non-?\s?(cyclical|durable)|food|beverage|tobacco": "30",
    r"consumer|retail|auto|leisure": "25",
    r"communicat|telecom|media": "50",
    r"tech|software|semicond|electronic": "45",
    r"material|basic|chemic|mining|metal": "15",
    r"industrial|capital goods|transport|aero|manufactur|business services": "20",
}
# Each SIC code from the first of a pair up to the next pair's, and its GICS sector
_SIC = (
    "100:30 1000:15 1200:10 1400:15 1500:20 2000:30 2200:25 2400:15 2500:25 2600:15 2700:50 2800:15 2830:35 2840:30 "
    "2850:15 2900:10 3000:15 3100:25 3200:15 3400:20 3570:45 3580:20 3660:45 3690:20 3710:25 3720:20 3820:45 3840:35 "
    "3860:25 4000:20 4800:50 4900:55 4950:20 5200:25 5400:30 5500:25 6000:40 6500:60 6700:40 6720: 6798:60 6799: "
    "7000:25 7300:20 7370:45 7380:20 7800:50 7900:25 8000:35 8100:20 9000:"
)


def gics_sectors(texts: Sequence[str], header: str) -> list[str]:
    """A name or code that is none of them stays as it is written."""
    codes = {text for text in texts if text.isdecimal() and len(text) <= 4}
    gics_codes = {*_GICS, *_GICS_GROUPS.split()}
    # Banks have the SIC codes that real estate has in GICS, so those codes alone do not tell.
    looks_like_gics = codes <= gics_codes and not codes <= {"6010", "6020"}
    is_gics = "sic" not in header.casefold() and (
        looks_like_gics or bool(re.search("gics|gsector|ggroup", header, re.I))
    )
    return [_GICS.get(_code(text, is_gics) or "", text) for text in texts]


def _code(text: str, is_gics: bool) -> str | None:
    if not text.isdecimal():
        return next((code for pattern, code in _WORDS.items() if re.search(pattern, text, re.IGNORECASE)), None)
    if is_gics or len(text) > 4:
        return text[:2]
    sic = int(text) * (100 if len(text) == 2 else 1)
    ranges = (pair.split(":") for pair in reversed(_SIC.split()))
    return next((code for first, code in ranges if int(first) <= sic), None)
