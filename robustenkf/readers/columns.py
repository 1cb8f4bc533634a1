"""Which columns of a log are its time, its states and its inputs, by name or by number."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from robustenkf.common.wording import listing
from robustenkf.errors import InputError
from robustenkf.readers.request import Column, Stated, unit_in_seconds
from robustenkf.readers.variables import split_name

INDEX = "index"  # stands for the name of a table's first column, if it has none
ALL_ROLES = 3  # time, states and inputs
HOW_TO_TIME = (
    "Give the column of times with `time`, or the seconds between rows with `sample_time`."
)
OR_OUTPUTS = "Measurements that are not the whole state are `outputs`, in place of `states`."
_BY_UNIT = "a first column of any name, with a unit of time in brackets"
# The likeliest first. A capital T may well be a temperature.
_TIMES = (
    "t|(?i:time)",
    "(?i:tout|times|(elapsed|sim|rel|relative)_?(time)?)",
    "(?i:time_?stamps?|(unix|epoch)_?(time)?)",
    "(?i:date_?time|utc)|X_Value",  # LabVIEW's name
    _BY_UNIT,
    "T",
    "(?i:date)",
    INDEX,
)
_TARGET = "ref|reference|sp|set|setpoint|des|desired|target|goal"
_NEVER = (
    rf"x[\d_ .-]*({_TARGET}|cmd|ddot)([\d_].*)?|[xu][\d_ .-]*(eq|min|max)|utc"
    r"|.*\.(time|dimensions|label|title|plotstyle|blockname)"  # of Simulink's structs
)
_RESERVE = {  # these are states or inputs only in a log that has no others
    "x": r"x[\d_ .-]*(hat|est|err|error)([\d_].*)?",
    "u": rf"u[\d_ .-]*({_TARGET})([\d_].*)?",
}


class Roles(NamedTuple):
    time: str | None
    states: list[str]
    inputs: list[str]
    trajectory: str | None
    rates: list[str]  # among the states, those like x1_dot, which only the data can confirm
    guessed: list[str]  # taken on so little evidence that the user is to be told


class _Guess(NamedTuple):
    columns: list[str]
    uncertain: list[str]
    rates: list[str]


def no_time(names: Sequence[str], source: str) -> InputError:
    return InputError(
        f"{source} has no time t: it holds {listing(filter(None, names))}. {HOW_TO_TIME}"
    )


def _split_unit(name: str) -> tuple[str, str]:
    """`x1 [m]` is x1 in m, but `x[1]` is x1. A comment mark before the name is dropped."""
    name = re.sub(r"^([xu])[(\[](\d+)[)\]]", r"\1\2", name.strip("#% \t\ufeff\xa0"), flags=re.I)
    stem, *unit = re.split(r"[(\[/,]| \{", name, maxsplit=1)
    return stem.strip(), "".join(unit).strip(")]} ")


def _split_time(name: str) -> tuple[str, str]:
    """A time's unit may also be its name's last word, as in time_ms, timeMs and millis."""
    stem, unit = _split_unit(name)
    stem = re.sub(r"(?i)^time\.+", "time_", stem).rstrip("_.")  # as R rewrites Time (ms)
    words = re.split(r"[_ -]+|(?<=[a-z])(?=[A-Z])", stem)
    if not unit and unit_in_seconds(words[-1]) and (len(words) > 1 or len(stem) > 3):
        return "_".join(word for word in words[:-1] if word != "in") or "times", words[-1]
    return stem.replace(" ", "_"), unit


def time_unit(name: str) -> str:
    """Of a column that is known to be the time, which may be called just ms. An h is a step."""
    return _split_time(name)[1] or (name if len(name) > 1 and unit_in_seconds(name) else "")


def _match_name(wanted: str, names: Sequence[str]) -> list[str]:
    """The name as it stands, or else without its unit, its letter case or its struct."""
    for plain in (
        str,
        lambda name: _split_unit(name)[0],
        lambda name: split_name(name)[1],
        lambda name: name.removesuffix(".signals.values"),
    ):
        if hits := [name for name in names if plain(name) == wanted]:
            return hits
    wanted = wanted.lstrip("#% ").lower()  # a header's comment mark is no part of its first name
    return [name for name in names if name and wanted in (name.lower(), _stem(name))]


def count_roles(cells: Sequence[str], stated: Stated) -> int:
    """For how many of the three roles a row has names."""
    names = [cell.strip() for cell in cells]
    times = guess_times(names) if stated.time is None else _match_name(str(stated.time), names)
    others = [
        _match_name(str(wanted[0]), names) if wanted else _guess_signals(letter, names).columns
        for letter, wanted in (("x", stated.states), ("u", stated.inputs))
    ]
    return sum(map(bool, (times, *others)))


def numbered_names(count: int) -> list[str]:
    return [f"column {i}" for i in range(count)]


def has_numbers(stated: Stated, names: Sequence[str]) -> bool:
    """Whether it counts columns. Numbers are names if the log has a name for each of them."""
    numbers = {str(column) for column in stated.columns if isinstance(column, int)}
    return not numbers <= {_split_unit(name)[0] for name in names}


def resolve_numbers(
    names: list[str], stated: Stated, source: str, skipped: int = 0
) -> tuple[list[str], Stated]:
    """The request with a name for each number, and the log's names, where such a column gets one
    if it has none of its own. Counting starts after the `skipped` ones."""
    names, counts = list(names), has_numbers(stated, names)
    is_signal = stated.role == "columns"
    keys = "`time` and `columns`" if is_signal else f"`time`, `{stated.role}` and `inputs`"

    def name(column: Column) -> str:
        if isinstance(column, str) or not counts:
            return str(column)
        if not 0 <= column < len(names) - skipped:
            raise InputError(
                f"{source} has no column {column}: it holds {listing(names[skipped:])}. In {keys}, "
                f"these count from 0 to {len(names) - skipped - 1}."
            )
        if not (own := names[skipped + column]) or names.count(own) > 1:
            names[skipped + column] = f"column {column}"
        return names[skipped + column]

    return names, stated._replace(
        time=None if stated.time is None else name(stated.time),
        states=stated.states and list(map(name, stated.states)),
        inputs=stated.inputs and list(map(name, stated.inputs)),
    )


def assign_roles(names: Sequence[str], stated: Stated, source: str, advice: str = "") -> Roles:
    """The columns that were asked for, and a guess for the other roles."""
    key = f"`{stated.role}`"

    def missing(what: str, keys: str) -> InputError:
        is_timed = stated.time or stated.sample_time or guess_times(names)
        return InputError(
            f"{source} has no {what}: it holds {listing(filter(None, names))}. Give the columns "
            f"with {keys}, by name or by number from 0.{'' if is_timed else f' {HOW_TO_TIME}'}"
            + advice
        )

    def only(hits: list[str]) -> str:
        if len(hits) > 1:
            raise InputError(
                f"{source} has the same column twice among {listing(hits)}. Rename all but one, "
                f"or say which is meant with `time`, {key} and `inputs`, by name or by number."
            )
        return hits[0]

    def find(wanted: Column, key: str) -> str:
        if not (hits := _match_name(str(wanted), names)):
            raise missing(f"column {wanted}", key)
        return only(hits)

    time = find(stated.time, "`time`") if stated.time else None
    states = [find(name, key) for name in stated.states or ()]
    inputs = [find(name, "`inputs`") for name in stated.inputs or ()]
    named = [*filter(None, [time]), *states, *inputs]
    if len(taken := set(named)) < len(named):
        raise InputError(f"`time`, {key} and `inputs` name a column twice: {listing(named)}.")
    free = [name for name in names if name not in taken]
    if time is None and (times := guess_times(free)):
        time = only(times)
    free = [name for name in free if name != time]
    x = _Guess(states, [], []) if states else _guess_signals("x", free)
    u = _Guess(inputs, [], []) if inputs else _guess_signals("u", free)
    if not x.columns:
        keys = "`states`" if u.columns else "`states` and `inputs`"
        raise InputError(f"{missing('states x1, x2, …', keys)} {OR_OUTPUTS}")
    if not u.columns:
        raise missing("inputs u1, u2, …", "`inputs`")
    for guessed, asked in ((x.columns, states), (u.columns, inputs)):
        if not asked and len(set(map(_stem, guessed))) < len(guessed):
            only(guessed)  # which refuses them
    labels = [name for name in free if _stem(name) == "trajectory"]
    trajectory = only(labels) if labels else None
    return Roles(time, x.columns, u.columns, trajectory, x.rates, x.uncertain + u.uncertain)


def assign_signal(
    names: Sequence[str], stated: Stated, preferred: Sequence[str], source: str
) -> Roles:
    """Of a table that has only a time and values, which take the role of states."""

    def find(wanted: Column, key: str) -> str:
        if len(hits := _match_name(str(wanted), names)) != 1:
            raise InputError(
                f"{source} has {'more than one' if hits else 'no'} column {wanted}: it holds "
                f"{listing(filter(None, names))}. Give `{key}` by name, or by number from 0."
            )
        return hits[0]

    named = [find(name, stated.role) for name in stated.states or ()]
    free = [name for name in names if name and name not in named]
    time = find(stated.time, "time") if stated.time else next(iter(guess_times(free)), None)
    free = [name for name in free if name not in (time, INDEX)]
    if not named and preferred and all(_match_name(name, free) for name in preferred):
        free = list(preferred)
    values = named or [find(name, stated.role) for name in free]
    if not values:
        raise InputError(f"{source} has no column beside its time. Add one for each value.")
    return Roles(time, values, [], None, [], [])


def widen_guess(letter: str, chosen: list[str], others: list[str], names: list[str]) -> list[str]:
    """Adds each of the `others` that begins with the letter, unless its name says that it is no
    such signal. They then stand in the order of the log's `names`."""
    unlike = rf"{_NEVER}|{_RESERVE[letter]}|.*(dist|noise|sat|raw|filt|cmd).*"
    added = [
        n for n in others if _stem(n).startswith(letter) and not re.fullmatch(unlike, _stem(n))
    ]
    return [name for name in names if name in added or name in chosen] if added else chosen


def _stem(name: str) -> str:
    """In lower case, without the unit, and without the struct of a field such as data.x1."""
    stem = _split_unit(name)[0].lower()
    return stem if re.match(r"[xu]\d*\.", stem) else split_name(stem)[1]


def guess_times(names: Sequence[str]) -> list[str]:
    """The likeliest. A variable of its own comes before the field of a struct."""
    stems = [(name, _split_time(name)[0]) for name in names]
    first = [name for name in names if name != INDEX][:1]
    timed = [
        n for n in first if re.match(r"[^xu].*[(\[]", n) and unit_in_seconds(_split_unit(n)[1])
    ]
    for candidates in (stems, [(name, split_name(stem)[1]) for name, stem in stems]):
        for pattern in _TIMES:
            if hits := [name for name, stem in candidates if re.fullmatch(pattern, stem)]:
                return [name for name in hits if re.fullmatch(pattern, _stem(name))] or hits
            if pattern == _BY_UNIT and timed:
                return timed
    return []


def _guess_signals(letter: str, names: Sequence[str]) -> _Guess:
    """The columns for x or for u. Variables of their own come before the fields of a struct."""
    own = [name for name in names if _stem(name) == _split_unit(name)[0].lower()]
    guess = _guess_among(letter, own)
    return guess if guess.columns or len(own) == len(names) else _guess_among(letter, names)


def _guess_among(letter: str, names: Sequence[str]) -> _Guess:
    """Beside x, or x1 and x2, an x_air or an x1_raw is something else. With none of those,
    x_pos and x_vel are all that there is to go by."""
    stems = {name: _stem(name) for name in names}
    reserves = [name for name in names if re.fullmatch(_RESERVE[letter], stems[name])]
    eligible = [n for n in names if n not in reserves and not re.fullmatch(_NEVER, stems[n])]

    def like(pattern: str) -> set[str]:
        return {name for name in eligible if re.fullmatch(pattern, stems[name])}

    def in_order(chosen: set[str]) -> list[str]:
        return [name for name in names if name in chosen]

    def number(name: str) -> int:
        return int(re.findall(r"\d+", stems[name])[0])

    plain, bare, parted = like(rf"{letter}[_ ]?\d+"), like(letter), like(rf"{letter}[_ .-].+")
    dots = "dot|d" if plain else "dot|d|v|vel|velocity|rate|speed"
    rates = like(rf"x[_ ]?\d*[_ ]?({dots})_?\d*") if letter == "x" and plain | bare else set()
    numbers = set(map(number, plain))
    worded = {name for name in like(rf"{letter}_?\d+[_ ].+") if number(name) not in numbers}
    if numbered := plain | worded:
        columns = in_order(numbered | bare | rates)
        if bare or rates or len(set(map(number, numbered))) < len(numbered):
            return _Guess(columns, in_order(rates | bare), in_order(rates))
        by_number = sorted(columns, key=number)
        return _Guess(by_number, by_number if worded and by_number != columns else [], [])
    if bare or parted:
        return _Guess(in_order((bare or parted) | rates), [], in_order(rates))
    if aliases := like("xout|states" if letter == "x" else "uout|inputs"):
        return _Guess(in_order(aliases)[:1], [], [])
    # pandas calls a nameless column "Unnamed: 0", and a log may have "user" or "uptime".
    loose = in_order(like("x.+" if letter == "x" else "u(?![a-z]{3}).+")) or reserves
    return _Guess(loose, loose, [])
