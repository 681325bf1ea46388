"""What a heading says of a measurement, and the number and unit in a cell."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from openmm_tss.errors import InputError

ENERGIES = ("kcal/mol", "kJ/mol")
MOLAR = {"M": 1.0, "mM": 1e-3, "µM": 1e-6, "nM": 1e-9, "pM": 1e-12}
P_VALUE = "pK"
ABSENT = {"", "-", "–", "—", "?", "na", "n/a", "#n/a", "nan", "nd", "n.d.", "none", "null"}
_UNMEASURED = {"nd", "na", "nt", "notdetermined", "nottested", "notmeasured", "notavailable", "nodata"}
_LONGEST = 200
_PER = r"(?: ?/ ?|[ _]per[ _]|[ _.·*]?)"
_INVERSE = r"(?:\^?-1)?"
_MOLAR = rf"(?:m|molar|mol{_PER}(?:l|dm\^?-?3){_INVERSE})"
# A µ that an encoding garbled or lost must not leave a bare M behind.
_MICRO = "(?:u|mu|mc|micro|Â?μ|Î1⁄4|&micro;|&mu;|[?\ufffd]+)"
_SPELLINGS = {
    "kcal/mol": rf"kcal(?:{_PER}mole?{_INVERSE})?",
    "kJ/mol": rf"kj(?:{_PER}mole?{_INVERSE})?",
    "mM": rf"(?:m|milli)[ -]?{_MOLAR}",
    "µM": rf"{_MICRO}[ -]?{_MOLAR}",
    "nM": rf"(?:n|nano)[ -]?{_MOLAR}",
    "pM": rf"(?:p|pico)[ -]?{_MOLAR}",
    "M": rf"(?-i:M)|(?!m\b){_MOLAR}",
}
_ANY_UNIT = "|".join(_SPELLINGS.values())
_START, _END = r"(?<![^\W\d_])", r"(?![^\W_])"
_UNIT = re.compile(rf"(?P<amount>\d ?)?{_START}(?P<unit>{_ANY_UNIT}){_END}", re.IGNORECASE)
_CONSTANT = re.compile(
    rf"(?P<p>{_START}p|(?<![^\W_])-log(?:10)?[ _(]*|{_START}neg_?log(?:10)?[ _(]*)?"
    rf"(?(p)|{_START})(?P<name>k_?[id]|ic[ _-]?50)(?=(?:app|{_ANY_UNIT})?{_END})",
    re.IGNORECASE,
)
_GROUPED = r"[1-9][0-9]{0,2}(?:(?:[ '’,][0-9]{3})+(?:\.[0-9]+)?|(?:[ '’.][0-9]{3})+(?:,[0-9]+)?)"
_NUMBER = rf"[-+]?(?:{_GROUPED}|[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?![0-9.,])"
_POWER = r"(?:[eE]| ?[x×*] ?10(?:\^|(?=-)))"
# "× 10^3" after an uncertainty may belong to the value too, so it is not passed over.
_SPREAD = rf"{_NUMBER}(?:[eE][-+]?[0-9]+)?"
_CELL = re.compile(
    rf"[=~≈]? ?(?P<number>{_NUMBER})(?:{_POWER}(?P<power>[-+]?[0-9]{{1,3}}))? ?(?P<unit>[^±(]*?)"
    rf" ?(?:(?:± ?{_SPREAD}|\((?:± ?)?{_SPREAD}\)) ?(?P<last>.*))?"
)


@dataclass(frozen=True)
class Heading:
    quantity: str | None
    """ΔG, ΔΔG, Ki, Kd or IC50."""
    units: tuple[str, ...]
    words: frozenset[str]
    """All the others, in small letters."""


def unit_named(text: str) -> str | None:
    """Where only a unit can stand, nm is no length. A small m alone could be milli or molar."""
    text = _normal(text).strip()
    if re.fullmatch(r"p(k[id]?|ic50)", text, re.IGNORECASE):
        return P_VALUE
    return next((unit for unit, each in _SPELLINGS.items() if re.fullmatch(each, text, re.IGNORECASE)), None)


@lru_cache(maxsize=1024)
def heading_of(text: str) -> Heading:
    text = _normal(text)
    constants, units = list(_CONSTANT.finditer(text)), list[str]()
    text = _CONSTANT.sub(" ; ", text)

    def take(found: re.Match[str]) -> str:
        # After a number it is a condition of the assay, as in "at 1 mM ATP", or a scale, as in "1e-9 M".
        unit = None if found["amount"] else unit_named(found["unit"])
        if unit is None or (unit in MOLAR and not constants and re.fullmatch("[mnpu]m|MM", found["unit"])):
            return found[0]
        units.append(unit)
        return " "

    text = re.sub(r"(?i)δ|∆|delta[ _-]?", "d", _UNIT.sub(take, text))
    text = re.sub(r"(?i)(exp[t]?)(?=d+g)|(dg)(?=exp|bind)|(log|ln)(?=10|k|[ie]c)", r"\1\2\3 ", text)
    words = set(re.findall(r"[^\W\d_]+|[0-9]+|[%±]", text.lower()))
    names = {each["name"].upper()[-1] for each in constants}
    quantity = next((name for name in ("IC50", "Ki", "Kd") if name[-1].upper() in names), None)
    if words & {"dg", "ddg"}:
        quantity = "ΔΔG" if "ddg" in words else "ΔG"
    elif any(each["p"] for each in constants):
        units = [P_VALUE, *(unit for unit in units if unit != "M")]
    return Heading(quantity, tuple(dict.fromkeys(units)), frozenset(words - {"dg", "ddg"}))


def is_absent(cell: str) -> bool:
    return cell.lower() in ABSENT or re.sub(r"[ ./]", "", cell.lower()) in _UNMEASURED


def is_bound(cell: str) -> bool:
    return _normal(cell).startswith(("<", ">", "≤", "≥", "⩽", "⩾"))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those that a column is seen to use, where they cannot be marks of thousands."""
    numbers = (found["number"] for cell in cells if (found := _CELL.fullmatch(_normal(cell))))
    last = (re.search(r"([.,])[0-9]+$", each) for each in numbers if not _may_be_thousands(each))
    return {found[1] for found in last if found and found.string.count(found[1]) == 1}


def number_in(cell: str, marks: set[str]) -> tuple[float, str | None]:
    """And its unit, if it has one. `marks` are its column's decimal marks, which settle 1,200."""
    found = _CELL.fullmatch(_normal(cell)) if len(cell) <= _LONGEST else None
    units = [unit_named(each) for each in (found["unit"], found["last"]) if each] if found else [None]
    if found is None or None in units:
        raise InputError("is not a number with a known unit. Correct or clear it.")
    digits = re.sub(r"[ '’]", "", found["number"])
    mark = next((each for each in reversed(digits) if each in ".,"), ".")
    is_decimal = marks == {mark} or (mark == "." and marks != {","})
    if _may_be_thousands(digits) and not found["power"] and not is_decimal:
        if marks != {"."}:
            raise InputError(f"is ambiguous. Write {digits.replace(mark, '')} or {digits}0.")
        digits = digits.replace(mark, "")
    if digits.count(mark) > 1:
        digits = digits.replace(mark, "")
    digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
    return float(f"{digits}e{found['power'] or 0}"), units[0] if units else None


def _may_be_thousands(number: str) -> bool:
    return bool(re.fullmatch(r"\+?[1-9][0-9]{0,2}[.,][0-9]{3}", number))


def _normal(text: str) -> str:
    text = re.sub("[−–‐‑]", "-", unicodedata.normalize("NFKC", text[:_LONGEST]))
    return re.sub(r"Â±|\+/?-", "±", re.sub(r"^- ", "-", text))
