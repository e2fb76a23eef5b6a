"""Output that Windows redirects: in its own code page, or recoded by PowerShell."""

import json
import tomllib


def test_printed_json_and_studies_are_ascii(popsize, tiny, listed):
    tiny.write_text(tiny.read_text().replace("registers.a", 'registers."Köln"'), encoding="utf-8")
    printed = popsize("link", tiny, "--out", tiny.parent / "out", "--json").out
    assert printed.isascii() and json.loads(printed)["registers"][0]["name"] == "Köln"

    files = [tiny.parent / name for name in ("𠮷田.csv", "b.csv")]
    for path in files:
        listed("a", range(50)).rename({"sex": "Prénom"}).write_csv(path)
    printed = popsize("init", *files).out
    study = tomllib.loads(printed)
    assert printed.isascii() and "Prénom" in study["fields"]
    assert next(iter(study["registers"].values()))["path"].endswith("𠮷田.csv")
