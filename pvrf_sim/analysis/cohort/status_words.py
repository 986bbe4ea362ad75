"""Interprets the words of status values and column names, in the languages that it knows."""

import re

from pvrf_sim.tables.table import unaccented, words


def _any_of(starts: str, whole: str = "", anywhere: str = "") -> re.Pattern[str]:
    """A pattern for words that begin with ``starts``, equal ``whole`` or contain ``anywhere``."""
    parts = [rf"\b{start}" for start in starts.split()] + [rf"\b{word}\b" for word in whole.split()]
    return re.compile(unaccented("|".join(parts + anywhere.split())))


# Words for an event. Western European languages come first, then Nordic, Slavic and Asian ones.
_EVENT = _any_of(
    "decea expir fatal mort[aeiou] fail exitus verst[ao]rb gestorb ereignis re[czk][iy]div "
    "dece[sd] evenement rechute muer[t] fallec falec defunc difunt obito recaida ricadut "
    "overle(den|ijd) gestorv avlid kuol zmar[lł] zgon zemr umr[lt] preminu elhunyt meghal halal "
    "vefat meninggal умер помер смерт рецидив θαν νεκρ απεβι",
    "dies die dying tot tod mort dood dod død doda døde dott olu ölü olum oldu chet mati",
    "uncensor dea(d|th) died event relaps recurr progr 死 사망 复发 復発 再発 "
    "復發 재발 进展 増悪 متوف وفا נפטר",
)
# The words of ``_EVENT`` that name an event other than death.
_NOT_DEATH = _any_of(
    "fail ereignis re[czk][iy]div evenement rechute recaida ricadut рецидив",
    anywhere="uncensor event relaps recurr progr 复发 復発 再発 復發 재발 进展 増悪",
)
_DEATH_QUALIFIERS = re.compile(
    r"\b(is|has|patient|any|all|cause|other|overall|os|vital|status|event|flag|ind|yn|\d)\b"
)
_STATUS_NAME = re.compile(r"stat(us)?\b|event|cens|cnsr")
_ALIVE = _any_of(
    "living survivi?ng lebend [uü]e?berleb(t|end|er) vivant surviv(ant|u|ente) sobreviv[ei][^n] "
    "sobrevivente superviviente superstit sopravviss vivente levend overleef[dt] overlev[de] "
    "elossa hengiss [zż]yj [zż]yw przez[yż] nazive tulel hayatta yasiyor yaşıyor hidup "
    "жив выжи вижи ζω",
    "live(?!.birth)[sd]? lebt leben viv[oae]s? vie vida vita vif viu leeft leven lever "
    "levande liv ziv[aiy]? zije sag sağ song",
    "alive surviv(ed|or) 存活 生存(?![状狀期时時率結结]) 健在 在世 생존(?!.?(상태|기간))",
)
_CENSORED = _any_of(
    "cenzur sensur цензур", "", "cnsr (?<!un)censor censur zensi 删失 刪失 截尾 打ち?切 중도절단"
)
_NEGATION = _any_of(
    "", "no non not without never none kein[er]? nicht ohne pas sans sin sem senza nao geen niet "
    "zonder ingen inte ikke ej ei nie bez brak nem не нет без",
    "[无無未非否]",
)  # fmt: skip
_NEGATION_AFTER = re.compile("(なし|無し|없음)$")
_FREE = _any_of("", "libre livre", r"free\b frei\b vrij\b")
_SURVIVAL = _any_of(
    "surviv survie superviv sobrevi sopravviv przezy выжив", "", "[uü]e?berleb overlev 生存 생존"
)
_STATUS = _any_of("stat indic estado etat", "code", "状态 狀態 状況 상태")
_LEGEND = re.compile(r"(?<![\w.])(\d) ?[=:] ?([^\d=:,;/()\[\]]+)")

ANSWERS = {"1": True, "0": False, "true": True, "false": False, "yes": True, "no": False}
"""The values that mean yes or no. Whether yes is the event depends on the column's name."""
_OTHER_ANSWERS = dict.fromkeys(
    words("y ja oui sí sim tak ano kyllä igen evet da да так ναι 是 有 はい あり 예"), True
) | dict.fromkeys(
    words(
        "n nein non não nee nej nei nie ne ei nem nu hayır нет ні όχι 否 无 無 いいえ なし 아니오"
    ),
    False,
)


def says_event(label: str) -> bool | None:
    """True for a label such as Deceased, False for Living or No relapse, and else None."""
    text = " ".join(words(label))
    event, spared = _EVENT.search(text), _ALIVE.search(text) or _CENSORED.search(text)
    # A label such as "alive, no relapse" means no event, whereas "alive or dead" is unclear.
    if event and spared:
        denied = _NEGATION.search(text, spared.end()) or _FREE.search(text)
        return False if denied and spared.start() < event.start() and " or " not in text else None
    if not (word := event or spared):
        return False if _FREE.search(text) else None
    # A negation after the word, as in "died without relapse", counts only in Japanese and Korean.
    negated = bool(_NEGATION.search(text[: word.start()]) or _NEGATION_AFTER.search(text))
    # In a label such as "non-cancer death", "non" may not negate the event, so it is unclear.
    if text.startswith("non ") and text.count(" ") > 1:
        return None
    if spared:
        return negated
    return not negated and not (_FREE.search(text) and not text.startswith(("dead", "died")))


def says_death(label: str) -> bool:
    """Whether a label or a name speaks of death, and not of a relapse or an unnamed event."""
    return says_event(_NOT_DEATH.sub("", " ".join(words(label)))) is True


def names_death(name: str) -> bool:
    """Whether a name means the patient's own death, as died does and father_died does not."""
    rest = _DEATH_QUALIFIERS.sub("", " ".join(words(name))).split()
    return len(rest) == 1 and says_death(rest[0])


def names_status(name: str) -> bool:
    """Whether a column's name suggests an event indicator, as died, os_status and cnsr do."""
    return says_event(name) is not None or _STATUS_NAME.search(" ".join(words(name))) is not None


def denies(label: str) -> bool:
    """Whether a label such as No fracture says that something did not happen."""
    text = " ".join(words(label))
    return bool(_NEGATION.match(text) or _NEGATION_AFTER.search(text))


def answer(label: str) -> bool | None:
    """True for a yes and False for a no, in any of the known languages; else None."""
    return ANSWERS.get(label.casefold(), _OTHER_ANSWERS.get(" ".join(words(label))))


def legend(name: str) -> dict[str, str]:
    """The labels that a name such as "status (0 = dead, 1 = alive)" gives to codes."""
    return {code: label.strip() for code, label in _LEGEND.findall(name)}


def marks_event(name: str) -> bool | None:
    """Whether a yes in a column of this name is an event; None where files use it both ways."""
    parts = words(name)
    text = " ".join(parts)
    if _CENSORED.search(text) or re.search(r"alive|surviv(ed|or)|(event|disease) ?free", text):
        return False
    if parts and says_event(parts[-1]) and says_event(text) is not False:
        return True
    # A name such as progression_free_survival_event marks events, although it mentions survival.
    if re.search(r"surv\w* .*(event|death)$", text):
        return True
    if _SURVIVAL.search(text) and _STATUS.search(text):
        return None
    if _SURVIVAL.search(text) or says_event(text) is False or (denies(text) and len(parts) == 2):
        return False
    return None if {"cens", "surv"} & set(parts) else True


def names_endpoint(label: str) -> bool:
    """Whether a label such as Overall survival or Relapse could stand for an endpoint."""
    text = " ".join(words(label))
    return bool(_EVENT.search(text) or _SURVIVAL.search(text))
