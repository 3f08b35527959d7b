"""What is counted in a rate, as in `540 veh/h`, and whether that word hides a multiplier."""

import re

from polling_core.errors import InputError

_PREFIXES = {"k": 10**3, "K": 10**3, "M": 10**6, "G": 10**9}
_PREFIXES |= {"kilo": 10**3, "mega": 10**6, "giga": 10**9}
# Things that people count in thousands. Before any of these, k or M is a prefix.
_COUNTED = re.compile(
    r"(?:access|alarm|alert|arrival|batch|block|bottle|box|burst|call|can|car|case|cell|client"
    r"|cmd|command|conn|connection|count|customer|cycle|datagram|doc|document|email|entry|entrie"
    r"|event|evt|file|flit|flow|frame|hit|image|inference|instruction|interrupt|io|iop|irq|item"
    r"|job|line|load|lookup|message|msg|op|operation|order|packet|page|pallet|parcel|part|pc|pcu"
    r"|people|piece|pixel|pkt|poll|query|querie|read|reading|rec|record|req|request|row|rpc|sample"
    r"|scan|segment|session|symbol|task|telegram|ticket|tok|token|tran|transaction|transfer|tuple"
    r"|tx|txn|unit|update|user|veh|vehicle|visit|visitor|wafer|word|write)(?:e?s)?",
    re.IGNORECASE,
)
_NUMBER_WORD = re.compile(
    r"[kKMGT]|(?i:kilo|mega|giga|(?:hundred|thousand|[mb]illion|dozen|lakh|crore)s?|mio|mln|bn|tsd)"
)
# Words do not begin like this: with a prefix and a capital, or with such a pair of letters.
_LOOKS_PREFIXED = re.compile(
    r"[kMG][A-Z][a-z].*|k[A-Z]+s?|[kKMG][-_].+|[kK][bcdfgjmpqstxz]\w\w+|[MG][bcdfjkpqtvxz]\w{3,}"
    r"|(?i:(?:kilo|mega|giga)(?!gram|met|lit|ton|watt)\w+|m(?:req|pkt|msg|packet|frame)\w*)"
)
_EITHER = ("Mops", "MOPS")  # a million operations, or things to clean with


def multiplier_of(noun: str, shown: str) -> int:
    """1,000 for `kframes`, and 1 for `kits`. A word that could be either is refused."""
    multiplier = 1
    for word in noun.split():
        factor = _prefix_of(word)
        is_unclear = factor == 1 and (
            _NUMBER_WORD.fullmatch(word) or _LOOKS_PREFIXED.fullmatch(word)
        )
        if is_unclear or word in _EITHER or re.search(r"\d", word):
            raise InputError(f'{shown} has "{noun}" for its noun. Write the number in full.')
        multiplier *= factor
    return multiplier


def _prefix_of(word: str) -> int:
    for prefix, factor in _PREFIXES.items():
        # The case of a letter matters, as m is milli and M is mega. That of a word does not.
        spelled = word.lower() if len(prefix) > 1 else word
        if spelled.startswith(prefix) and _COUNTED.fullmatch(word[len(prefix) :].lstrip("-_")):
            return factor
    return 1
