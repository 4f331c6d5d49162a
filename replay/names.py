"""What column headings mean: their units, whether they name a clock, and when two are the same."""

import re
import unicodedata

from daq.units import find_unit

SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_TIME_UNITS = {
    "s": r"s|secs?|seconds?|seg|sek|sekunden?|secondes?|segundos?|秒|сек",
    "ms": r"ms|msecs?|millis|milli ?seconds?",
    "us": r"[uμ]s|[uμ]secs?|micros|micro ?seconds?",
    "ns": r"ns|nsecs?|nanos|nano ?seconds?",
    "min": r"mins?|minutes?",
    "h": r"h|hrs?|hours?",
}
_TIME_WORDS = re.compile(
    r"t|tt|ts|tout|tvec|times?|timestamps?|datetime|clock|elapsed|epoch|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid"
    r"|czas|cas|aika|zaman|время|时间|時間|時刻|시간"
)
_QUALIFIERS = re.compile(
    r"\d+|in|of|day|stamp|date|rel|relative|abs|absolute|sample|run|running|test|total|unix|utc|local|host|device|log"
    r"|system|sensor|vec|vector|axis|data|values?|since|start|step|sim|track|x"
)
_COUNTERS = re.compile(
    r"(packet|sample|scan|frame)(counter|count|index|number|no|id)?|counter|index|seq|sequence|record"
)
_BRACKETED = re.compile(r"(.*?\S)\s*(?:\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\))")
_SUFFIXED = re.compile(r"(.*?\S)(?:\s*/\s*|\s+in\s+|,\s*)(\S+)")
_OTHER_UNITS = re.compile(
    r"-|%|°\s?[CF]?|[dD]eg ?[CF]|[kMG]?Pa|k?Hz|psi|bar|m?A|m?l|kg|N[ .·*]?m|K|counts?|rpm|dB|[uμµ]T"
)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


def narrowed(text: str) -> str:
    """With the full-width digits and brackets of East Asian keyboards made plain."""
    return text.translate(_FULL_WIDTH)


def tidy(name: str) -> str:
    """Without the invisible characters and padding that editors leave."""
    visible = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return unicodedata.normalize("NFC", visible).replace("\xa0", " ").replace("\0", "").strip()


def folded(name: str) -> str:
    """The same for names that differ only in case or spacing."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", tidy(name)).casefold())


def time_unit(text: str | None) -> str | None:
    """The key of SECONDS_IN that `text` spells."""
    plain = unicodedata.normalize("NFKC", text or "").casefold().strip(" .")
    return next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, plain)), None)


def is_unit(text: str) -> bool:
    if len(text) > 40:
        return False
    parts = [part.strip("() ") for part in text.split("/")]
    return bool(find_unit(text)) or all(
        find_unit(part) or time_unit(part.rstrip("^2²")) or _OTHER_UNITS.fullmatch(part) for part in parts
    )


def split_unit(heading: str) -> tuple[str, str | None]:
    """'a1 (m/s²)' as its name and unit. A bracket that holds no unit, as in 'Response (Trigger)', stays in the name."""
    if len(heading) > 200:
        return heading, None
    if found := _BRACKETED.fullmatch(narrowed(heading)):
        unit = (found[2] or found[3] or "").strip()
        if is_unit(unit) or (found[2] and not re.search(r"^[\d,: ]*$", unit)):
            return heading[: found.end(1)].rstrip("_ "), unit
    if (found := _SUFFIXED.fullmatch(heading)) and (find_unit(found[2]) or time_unit(found[2])):
        return found[1], found[2]
    return heading, None


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.split(r"[/.](?=\w{3})|/", name)[-1])
    return re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", spaced).casefold())


def names_time(name: str) -> bool:
    if folded(name) in ("sampletimefine", "xvalue"):
        return True
    words = _words(name)
    telling = [word for word in words if _TIME_WORDS.fullmatch(word) or (time_unit(word) and len(word) > 2)]
    return bool(telling) and all(word in telling or time_unit(word) or _QUALIFIERS.fullmatch(word) for word in words)


def mentions_time(name: str) -> bool:
    return any(len(word) > 3 and _TIME_WORDS.fullmatch(word) for word in _words(name))


def names_counter(name: str) -> bool:
    return bool(_COUNTERS.fullmatch("".join(_words(name))))


def unit_in_time_name(name: str) -> str | None:
    """As in 'time_ms'. Xsens sensors count SampleTimeFine in microseconds."""
    if folded(name) == "sampletimefine":
        return "us"
    return next(filter(None, map(time_unit, _words(name))), None)
