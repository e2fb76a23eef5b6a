"""What a header says of its column. The values have to bear it out."""

from __future__ import annotations

import re
import unicodedata

from linkage.cleaning import column_key
from linkage.cleaning.ages import is_age_header

# Patterns for a whole header, written without accents, case or separators. The first that fits decides.
_WHOSE = r"(?:person|patient|client|victim|applicant|respondent|member|child|home|mailing|current)?s?"
_BIRTH = r"(?:birth|dob|born|naissance|nacimiento|nascimento|nascita|geburts|geboorte|geb|nac|b)"
_EVENT = (
    r"(?:death|died|deceased?|killed|killing|disappear(?:ed|ance)|event|incident|violation|burial|arrest"
    r"|marriage|deces|muerte|defuncion|fallecimiento|desaparicion|hechos?|obito|morte|sterbe|todes"
    r"|overlijdens?|смерти)"
)
_GPS = r"(?:gps|geo|decimal|location|place|point)?"
_OF = r"(?:of|de|di)?"
_NUMBER = r"(?:id|no|nr|num|number|key|ref)"
_ROLES = {
    "id": rf"(?:rec|record|row|case|unique|source)?{_NUMBER}|uu?id|client|patient",
    "middle_name": r"middle(?:names?)?|namemiddle|second(?:given|fore|first)name|segundonombre|отчество",
    "second_family_name": r"apellido2|segundoapellido|apellidomaterno|secondsurname|maidenname|geburtsname",
    "given_name": r"(?:given|first|fore|christian)names?1?|(?:name)?(?:given|first)|prenoms?|vorname"
    r"|voorna(?:am|men)|(?:primer)?nombres?|fornamn|fornavn|imie|имя",
    "family_name": r"(?:family|last|sur)name1?|(?:name)?(?:family|last)|nom(?:defamille)?|nachname"
    r"|familienname|achternaam|(?:primer)?apellidos?(?:1|paterno)?|sobrenome|cognome|efternamn"
    r"|nazwisko|фамилия",
    "full_name": r"(?:full)?name|nombrecompleto|nome(?:completo)?|naam|фио|姓名|الاسم",
    "sex": r"(?:sex|gender)(?:code|cd|atbirth)?|sex[eo]|sesso|genero|geschlecht|geslacht|kon|plec|пол|性别",
    "day": rf"{_BIRTH}(?:day|dd?|tag|dag)|(?:day|jour|dia){_OF}{_BIRTH}",
    "month": rf"{_BIRTH}(?:month|mon|mm?|monat|maand)|(?:month|mois|mes){_OF}{_BIRTH}|mob",
    "year": rf"{_BIRTH}(?:year|yr|y+|jahr|jaar)|(?:year|annee|ano|anno){_OF}{_BIRTH}|yob|годрождения",
    "birth_date": rf"{_BIRTH}(?:date|dt|datum|day)?|(?:date|fecha|data|dt){_OF}{_BIRTH}"
    r"|датарождения|出生日期",
    "event_day": rf"{_EVENT}(?:day|dd?|tag|dag)|(?:day|jour|dia){_OF}{_EVENT}",
    "event_month": rf"{_EVENT}(?:month|mon|mm?|monat|maand)|(?:month|mois|mes){_OF}{_EVENT}",
    "event_year": rf"{_EVENT}(?:year|yr|y+|jahr|jaar)|(?:year|annee|ano|anno|год){_OF}{_EVENT}|yod",
    "event_date": rf"{_EVENT}(?:date|dt|datum|day|tag|on)?|(?:date|fecha|data|dt|дата){_OF}{_EVENT}|dod",
    "latitude": rf"{_GPS}(?:lat|latitud(?:e|ine)?|breite(?:ngrad)?|breedtegraad|широта)",
    "longitude": rf"{_GPS}(?:lon|lng|long|longitud(?:e|ine)?|lange(?:ngrad)?|lengtegraad|долгота)",
    "postcode": r".*(?:postcode|postalcode|zipcode)|zip5?|postal|pc|pcode|plz|postleitzahl|cp|cep"
    r"|cod(?:e|igo)postal|индекс",
    "address": r"(?:street)?addr(?:ess)?(?:line)?1?|street(?:name)?|adres(?:se)?"
    r"|anschrift|strasse|direccion|endereco|indirizzo|адрес",
    "identifier": r"ssn|socialsecurity(?:number|no)?|nhs(?:no|number)|nin[o]?|bsn|dni|cpf|pesel|cedula"
    r"|national(?:id|number)(?:no|number)?|(?:tele)?phone(?:no|number)?|tel|mobile|telefono?|email(?:address)?",
    "place": r"city|town|suburb|village|municipality|municipio|commune|ville|ciudad|ort|wohnort|gemeente"
    rf"|город|{_BIRTH}(?:place|ort|plaats)|(?:place|lieu|lugar){_OF}{_BIRTH}",
}
_OF_THE_RECORD = (
    r"\b(?:regist(?:ered|ration)|creat|updat|modif|admi[st]|discharg|visit|entry|extract|export|batch|wave"
    r"|timestamp|wage|salar|income|amount|interviewer|enumerator)"
)
_SOURCE = r"(?:data)?(?:source|list|register|dataset|origin|fuente|fonte|quelle|bron|источник)(?:name|id)?"


def _words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"\(.*?\)|\[.*?\]", "", header)).casefold()
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", bare)


def roles_named(header: str) -> list[str]:
    """The roles that the header may mean, the likeliest first."""
    plain = "".join(_words(header))
    found = [role for role, pattern in _ROLES.items() if re.fullmatch(f"{_WHOSE}(?:{pattern})", plain)]
    return ["age"] if is_age_header(header) else found


def names_a_number(header: str) -> bool:
    return bool(re.search(f"{_NUMBER}$", "".join(_words(header))))


def names_a_source(header: str) -> bool:
    return bool(re.fullmatch(_SOURCE, "".join(_words(header))))


def describes_the_record(header: str) -> bool:
    return bool(re.search(_OF_THE_RECORD, " ".join(_words(header))))


def say_the_same(header: str, other: str) -> bool:
    """Whether two headers have the same words. Those that only number the columns say nothing."""
    numbered = re.fullmatch(r"(?:[a-z]|var|col|column|field)?[0-9]+", column_key(header))
    return not numbered and (
        column_key(header) == column_key(other) or set(_words(header)) == set(_words(other))
    )
