"""Tells text in Windows-1252 from text in other code pages, whose bytes it would show as wrong letters."""

import re

_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# Signs that Western text seldom holds, a run of accented letters, or a currency sign that starts a word.
_NOT_WESTERN = (
    r"[\ufffd\u0192\u2020\u2021\u02c6\u2030\u0178\u02dc¤¦¨¬¯¶\xb8¹¼¾ÐÞðþ]"
    r"|³(?=[a-z])|[£¥](?=[^\W\d])|[À-ÿ]{4,}|Ã[\xa0-¿]"
)
# Western letters and signs, in places where no Western language has them. The text is in lower case.
_MISPLACED = re.compile(
    r"ý|[ìù][^\W\d]|õ(?!e)|(?<![çhmlfp])ã(?![oesi])|ã[^\Weosi]|ñ(?![aeiouáéíóú])|œ(?![uiln])|[aeiouyœ]æ\b"
    r"|(?<![aeiou])ï|[^\W\d][¿¡³]+[^\W\d]|[^\W\d][ºª][^\W\d]|\b[ºª][a-z]{2}|[^\W\d]¿|\bè(?![rm]e)[a-z]"
    r"|è(?:[aeiouy]|[^\W\daeiouq]+[aiouy](?!e))|ê(?:[kbgdzæ]|c(?!h))|[iw]ê\b|û(?![trlcmn]|\b)"
    r"|[aiou]ø|eø[eií]|[bpt]ø[ei][a-z]|ø\w*[áíì]|[áíì]\w*ø|ç[eiî]|î(?![tnlcm])|[à-öø-ÿ]{3}"
    r"|[a-z][\u201a\u201e\u201d\u201c\u2026][a-z]"
)
# The letters beyond ASCII of the languages that each code page serves.
_ALPHABETS = {
    "cp1250": (*("áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"),),
    "cp1254": ("âçğıi\u0307îöşûü",),  # noqa: RUF001 (Turkish has an i without a dot)
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äõöüšž"),
    "cp1251": ("".join(map(chr, range(0x430, 0x460))),),
    "cp850": ("äöüßàâçéèêëîïôùûáíñóúåæøãõìò",),
}
_WORD = re.compile(rb"[A-Za-z\x80-\x9f\xa1-\xff]+")


def is_surely_foreign(sample: bytes) -> bool:
    odd = sum(map(len, re.findall(_NOT_WESTERN, sample.decode("cp1252", errors="replace"))))
    return odd > 0.02 * sum(byte > 127 for byte in sample)


def likeliest_code_page(sample: bytes) -> str:
    """For a sample that is not in Windows-1252."""
    # Greek, Hebrew and Arabic bytes are all Cyrillic letters too, so their alphabets tell nothing.
    if names := [name for name in _by_alphabet(_accented_words(sample)) if name != "cp1251"]:
        return names[0]
    from charset_normalizer import from_bytes

    likeliest = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return likeliest.encoding if likeliest else "cp1250"


def rival_reading(sample: bytes) -> tuple[str, bytes] | None:
    """Another code page and a word that speaks for it, if the words are odd as Western but right in it."""
    words = _accented_words(sample)
    odd = [word for word in words if _MISPLACED.search(word.decode("cp1252", errors="replace").lower())]
    for name in _by_alphabet(words) if len(odd) > 0.1 * len(words) else ():
        for word in odd:
            if word.decode(name, errors="replace") != word.decode("cp1252", errors="replace"):
                return name, word
    return None


def _accented_words(sample: bytes) -> list[bytes]:
    """Each once. A sign that stands alone, such as €, is no word."""
    return [word for word in dict.fromkeys(_WORD.findall(sample)) if len(word) > 1 and not word.isascii()]


def _by_alphabet(words: list[bytes]) -> list[str]:
    """The code pages in which four in five of the words are of one language's letters, the best first."""
    fitting = {}
    for name, alphabets in _ALPHABETS.items():
        texts = [word.decode(name, errors="replace").lower() for word in words]
        # A word in Cyrillic has no Latin letters.
        patterns = [f"[{'a-z' * (min(letters) < chr(0x370))}{letters}]+" for letters in alphabets]
        fitting[name] = max(sum(bool(re.fullmatch(each, text)) for text in texts) for each in patterns)
    enough = [name for name, count in fitting.items() if count >= max(1, 0.8 * len(words))]
    return sorted(enough, key=lambda name: -fitting[name])
