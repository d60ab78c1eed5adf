"""What the codes in a column of flags mean."""

import re

from sensorplace.io.tables.headings import has_word

_INVALID = re.compile(
    r"(?:invld|inval|ung[uü]ltig|reject|void|fault(?!.?free|less)|erroneous|incorrect|fail|missing).*"
    r"|(?:maint(?!ained)|calib(?!rated)).*"
    r"|(?:not|non).?valid(?!at).*|bad(?:\W.*)?|error|inv|(?!no).*[\W_](?:invalid\w*|rejected)\b.*"
)
_VALID = re.compile(
    r"|(?:(?:not |un)?(?:validated|verif|ratif|checked)|valid|approv|accept|provisional|good|pass|normal|final).*"
    r"|ok|true|yes|calibrated|raw|[avpry]|1"
)
_NO = ("0", "0.0", "false", "f", "no", "n", "nein", "non", "nee")
_YES = ("1", "1.0", "true", "t", "yes", "y")
# A reading that is not yet validated is provisional, and not invalid.
_SAYS_VALID = r"(?:is)?valid(?!ated)\w*|gu?e?ltig\w*|ok|good|usable"
_SAYS_INVALID = r"(?:is)?invalid\w*|bad|reject\w*|missing|exclude\w*"


def says_invalid(label: str) -> bool:
    """Whether a cell marks its column as one of flags, under any heading."""
    return bool(re.fullmatch(r"(?:\w+ )?invalid(?:\W.*)?|not valid|rejected|bad|<", label.casefold()))


def call_invalid(labels: list[str], heading: str) -> list[bool]:
    """Which of a flag's distinct codes say that the reading is invalid."""
    codes = [label.casefold() for label in labels]
    is_yes_or_no = all(code in (*_YES, *_NO, "") for code in codes)
    return [_calls_invalid(code, heading, is_yes_or_no) for code in codes]


def is_understood(label: str, heading: str) -> bool:
    """Whether a code that does not call a reading invalid is known to let it stand."""
    code = label.casefold()
    if _VALID.fullmatch(code) or code.startswith("<"):
        return True
    if has_word(heading, _SAYS_INVALID):
        return code in _NO
    # These say how far the checks have gone.
    return has_word(heading, r"validated|verif\w*|ratif\w*")


def _calls_invalid(code: str, heading: str, is_yes_or_no: bool) -> bool:
    if _INVALID.fullmatch(code):
        return True
    if has_word(heading, _SAYS_INVALID):
        return is_yes_or_no and code in _YES
    if has_word(heading, _SAYS_VALID):
        return code in (*_NO, "i") or bool(re.fullmatch(r"-\d+(\.0)?", code))
    return code == "i"
