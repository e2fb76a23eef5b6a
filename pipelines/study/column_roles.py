"""What a column holds, judged from its header and a sample of its values."""

from __future__ import annotations

import re
import unicodedata

import polars as pl

from linkage.cleaning import clean_values, labels
from pipelines.errors import InputError

# Patterns for a whole header, written without accents, case or separators. The first that fits decides.
_BIRTH = r"(?:birth|dob|born|naissance|nacimiento|nascimento|nascita|geburts|geboorte|geb|nac|b)"
_OF = r"(?:of|de|di)?"
_HEADERS = {
    "id": r"(?:rec|record|row|person|case|patient|unique|source)(?:id|no|nr|num|number|key)|id|key|uu?id",
    "middle_name": r"middle(?:names?|initial)|second(?:given|fore|first)name|fnamec2|segundonombre|отчество",
    "second_family_name": r"lnamec2|apellido2|segundoapellido|apellidomaterno|secondsurname",
    "given_name": r"(?:given|first|fore|christian|f)names?(?:1|c1)?|given|first|pername1|prenoms?|vorname"
    r"|voorna(?:am|men)|(?:primer)?nombres?|fornamn|fornavn|imie|имя",
    "family_name": r"(?:family|last|sur|l)name(?:1|c1)?|family|last|pername2|nom(?:defamille)?|nachname"
    r"|familienname|achternaam|(?:primer)?apellidos?(?:1|paterno)?|sobrenome|cognome|efternamn"
    r"|nazwisko|фамилия",
    "full_name": r"(?:full|person|patient|victim)?name|nombrecompleto|nome(?:completo)?|naam|фио|姓名",
    "sex": r"(?:sex|gender)(?:code|cd|atbirth)?|sex[eo]|sesso|genero|geschlecht|geslacht|kon|plec|пол|性别",
    "day": rf"{_BIRTH}(?:day|dd?|tag|dag)|(?:day|jour|dia)(?:{_OF}{_BIRTH})?|dd",
    "month": rf"{_BIRTH}(?:month|mon|mm?|monat|maand)|(?:month|mois|mes)(?:{_OF}{_BIRTH})?|mob|mm",
    "year": rf"{_BIRTH}(?:year|yr|y+|jahr|jaar)|(?:year|annee|ano|anno)(?:{_OF}{_BIRTH})?"
    r"|yob|yyyy|годрождения",
    "birth_date": rf"{_BIRTH}(?:date|dt|datum|day)?|(?:date|fecha|data|dt){_OF}{_BIRTH}"
    r"|датарождения|出生日期",
    "postcode": r".*(?:postcode|postalcode|zipcode)|zip5?|postal|(?:enum)?pc|pcode|plz|postleitzahl|cp|cep"
    r"|cod(?:e|igo)postal|индекс",
    "address": r"(?:home|street)?addr(?:ess)?(?:line)?1?|street(?:name)?|enumcap|adres(?:se)?"
    r"|anschrift|strasse|direccion|endereco|indirizzo|адрес",
    "national_id": r"ssn|socsec(?:id|no)|socialsecurity(?:number|no)?|nhs(?:no|number)|nin[o]?|bsn|dni"
    r"|cpf|pesel|national(?:id|number)(?:no|number)?|cedula",
    "phone": r"(?:tele)?phone(?:no|number)?|tel|mobile|telefono?",
    "email": r"email(?:address)?",
    "town": r"city|town|suburb|village|municipality|municipio|commune|ville|ciudad|ort|wohnort"
    r"|gemeente|город",
    "birthplace": rf"{_BIRTH}(?:place|ort|plaats)|(?:place|lieu|lugar){_OF}{_BIRTH}",
}
KIND_OF_ROLE = {
    "middle_name": "given_name",
    "second_family_name": "family_name",
    "birth_date": "date",
    "national_id": "identifier",
    "phone": "identifier",
    "email": "identifier",
    "town": "text",
    "birthplace": "text",
}
_POSTCODE = (
    r"^(?:[A-Z]{1,2}[0-9][0-9A-Z]? ?[0-9][A-Z]{2}|[0-9]{4} ?[A-Z]{2}|[A-Z][0-9][A-Z] ?[0-9][A-Z][0-9])$"
)
# Dates of things that happen to a record differ between registers, and would spoil the linkage.
_NOT_BIRTH = (
    r"regist|creat|updat|modif|admi|disch|visit|entry|start|end|report|event|diag|death|died|dod|time"
)


def plain_header(header: str) -> str:
    decomposed = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|\[.*?\]", "", header).casefold())
    return "".join(c for c in decomposed if c.isalnum())


def role_of(column: pl.Series) -> str | None:
    """A role such as "given_name" or "birth_date", or None when neither header nor values tell."""
    header = plain_header(column.name)
    values = labels(column).drop_nulls()
    if values.is_empty():
        return None
    for role, pattern in _HEADERS.items():
        if re.fullmatch(pattern, header) and _fits(values, KIND_OF_ROLE.get(role, role)):
            return role
    if _share(values, _POSTCODE) > 0.7:
        return "postcode"
    if values.n_unique() <= 8 and _fits(values, "sex") and _is_worded_sex(values):
        return "sex"
    if not re.search(_NOT_BIRTH, header) and _spans_a_lifetime(values):
        return "birth_date"
    return None


def is_date(values: pl.Series) -> bool:
    return (
        _share(values, r"^\d{1,4}[-/. ]?(?:\d{1,2}|\p{L}{3,9})[-/. ]\d{1,4}|^\d\d\p{L}{3}\d{4}|^\d{8}$") > 0.8
    )


def _share(values: pl.Series, pattern: str) -> float:
    return int(values.str.contains(pattern).sum()) / len(values)


def _fits(values: pl.Series, kind: str) -> bool:
    if kind.endswith("_name"):
        return _share(values, r"\p{L}") > 0.5
    if kind == "sex":
        return values.value_counts(sort=True, name="_n")["_n"].head(4).sum() > 0.8 * len(values)
    if kind not in ("day", "month", "year", "date"):
        return True
    try:
        return clean_values(values, kind).null_count() < 0.3 * len(values)
    except InputError as error:
        return "first" in str(error)  # dates, in an order that the user has to give


def _is_worded_sex(values: pl.Series) -> bool:
    sex = clean_values(values, "sex")
    return min((sex == "M").sum(), (sex == "F").sum()) > 0.1 * len(sex) < sex.is_in(["M", "F"]).sum() / 9


def _spans_a_lifetime(values: pl.Series) -> bool:
    if not is_date(values):
        return False
    try:
        dates = clean_values(values, "date").drop_nulls().sort()
    except InputError:
        return False
    if len(dates) < 0.9 * len(values) or dates[len(dates) // 20] < 18_800_000:
        return False
    return dates[-1 - len(dates) // 20] - dates[len(dates) // 20] > 250_000


def plain_kind(column: pl.Series) -> str | None:
    """The kind of a column without a known role."""
    values = labels(column).drop_nulls()
    if values.is_empty():
        return None
    if is_date(values) and _fits(values, "date"):
        return "date"
    if values.n_unique() <= min(60, len(values) / 2):
        return "category"
    if _share(values, r"^-?[0-9]+[.,][0-9]+$") > 0.3:
        return "number"
    return "identifier" if _share(values, r"^\S*[0-9]\S*$") > 0.8 else "text"
