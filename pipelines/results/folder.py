"""What a run keeps so that an audit can change its results without linking again."""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.correction.people import people_of
from estimation.correction.repeats import Repeats
from linkage import LinkModel, Register
from linkage.cleaning import as_text, column_key
from pipelines.errors import InputError
from pipelines.inputs.published import Outside
from pipelines.inputs.registers import clean_register, read_register, study_columns
from pipelines.readers import ReadOptions
from pipelines.readers.source import parts_of
from pipelines.results.pairs import LinkedPair, kept_rows
from pipelines.results.people import count_people
from pipelines.study.parse import parse_study
from pipelines.study.spec import RegisterSpec, Source, Study
from pipelines.study.where import selectable
from pipelines.writing import recover

FORMAT = 2
EVIDENCE = "popsize-evidence"

_COUNTS = ("left", "right", "n11", "m11", "N11", "N11_se", "source")
_DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    RecursionError,
    pl.exceptions.PolarsError,
)


@dataclass(frozen=True, kw_only=True, eq=False)
class StoredRun:
    """A study after linkage. Its `ids`, covariates, fieldwork and pairs have one row for each person.

    command: "run" or "link". Only "run" has `covariates` and `outside`.
    removed: by register, `row, id, kept_id, probability` of its people's further rows; `row` counts all rows.
        Since format 2, `weighed_as` is the row that stood for each before any partner joined more rows.
    pairs: the linker's own results, which no audit changes.
    registers, inputs: the entries of result.json. warnings: those that arose before linkage.
    sample, fieldwork: a survey's sampled areas, and by register what `FieldworkReader` collected.
    frames: the used columns of each register that was given as a frame.
    variants: the study's groups of names, whether it lists them or names a table.
    """

    command: str
    study: Study
    ids: Mapping[str, pl.Series]
    covariates: Mapping[str, pl.DataFrame]
    removed: Mapping[str, pl.DataFrame]
    pairs: tuple[LinkedPair, ...]
    outside: Outside
    registers: list[dict[str, Any]]
    inputs: list[dict[str, Any]]
    warnings: list[str]
    frames: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    sample: pl.DataFrame | None = None
    fieldwork: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    variants: Sequence[Sequence[str]] = ()
    folder: Path = Path()

    @property
    def fingerprint(self) -> str:
        """Stands for the records and their ids, so it lasts as long as the answers of an audit stay true."""
        digest = hashlib.sha256()
        for name, spec in self.study.registers.items():
            removed = self.removed[name]["row"].sort().to_list() if name in self.removed else []
            layout: list[Any] = [spec.source.options.sheet, spec.id, len(self.ids[name])]
            if spec.where or spec.person:  # a study without them keeps the fingerprint that it always had
                layout.append(_rows_chosen(spec))
            digest.update(json.dumps([name, self._hash(name), layout, removed]).encode())
        return digest.hexdigest()[:16]

    def raw(self, name: str, extra: Iterable[str] = ()) -> pl.DataFrame:
        """The register's fields and `extra` columns as they were written, row for row with `ids[name]`."""
        extra = list(extra)
        table = self._read(name, extra)
        frame = study_columns(self.study, name, table, dict.fromkeys([*self.study.fields, *extra]))
        for column in extra:
            if column not in frame.columns:
                raise InputError(f"register {name} has no column {column!r}")
        frame = pl.DataFrame([as_text(column) for column in frame])
        return frame[kept_rows(frame.height, self.removed[name]["row"])] if name in self.removed else frame

    def register(self, name: str) -> Register:
        """The cleaned register, row for row with `ids[name]`."""
        register = clean_register(self.study, name, self._read(name, []))
        if name in self.removed:
            return register.take(kept_rows(len(register), self.removed[name]["row"]))
        return register

    def _hash(self, name: str) -> str | None:
        return next(entry["sha256"] for entry in self.inputs if entry["role"] == f"register {name}")

    def _read(self, name: str, extra: list[str]) -> pl.DataFrame:
        spec, study = self.study.registers[name], self.study
        if name in self.frames:
            source = Source(spec.source.label, frame=self.frames[name], options=ReadOptions())
            study = replace(study, registers={**study.registers, name: replace(spec, source=source)})
        elif spec.source.path is None:
            raise InputError(
                f"register {name} was read by Spark, and the run keeps no copy of its records; to see them "
                "here, write it as Parquet, give that folder as its path, and run again"
            )
        elif not os.path.exists(spec.source.path):
            raise InputError(f"register {name} is no longer at {spec.source.path}; put it back, or run again")
        elif file_hash(spec.source.path) != self._hash(name):
            raise InputError(
                f"{spec.source.path} has changed since the run in {self.folder}; put back the file as it "
                "was, or run again"
            )
        table = read_register(study, name, lambda warning: None, extra)
        if table.height != len(self.ids[name]) + len(self.removed.get(name, ())):
            raise InputError(
                f"register {name} no longer reads as it did in the run in {self.folder}; run again"
            )
        return table


def _rows_chosen(spec: RegisterSpec) -> list[Any]:
    """`where` and `person`, in one spelling and order."""
    where = [
        (column_key(header), sorted(set(selectable(pl.Series(values, dtype=pl.String)))))
        for header, values in spec.where.items()
    ]
    return [sorted(where), spec.person and column_key(spec.person)]


def file_hash(path: Path) -> str | None:
    """The SHA-256 of a file, or of a folder's parts. A pipe has none, since it can be read only once."""
    with suppress(OSError):
        if path.is_dir():
            parts = [(part.relative_to(path).as_posix(), file_hash(part)) for part in parts_of(path)]
            return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
        if path.is_file():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def private_file(path: Path) -> io.BufferedWriter:
    return open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600))


def to_json(value: Any, *, ascii_only: bool = False) -> str:
    """JSON that any parser reads: what is not finite becomes null."""
    return json.dumps(plain(value), indent=2, ensure_ascii=ascii_only, allow_nan=False) + "\n"


def plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(value) if abs(value) < float("inf") else None
    return plain(value.tolist()) if hasattr(value, "tolist") else value


def store(run: StoredRun, stage: Path, outputs: Iterable[str]) -> None:
    """Write the evidence into a staging folder. `outputs` are the names that a later run may remove."""
    place = stage / EVIDENCE
    place.mkdir(mode=0o700)

    def save(name: str, content: pl.DataFrame | str) -> None:
        with private_file(place / name) as file:
            if isinstance(content, str):
                file.write(content.encode("utf-8", "backslashreplace"))
            else:
                content.rechunk().write_parquet(
                    file, compression="lz4", statistics=False, row_group_size=1 << 18
                )

    people = people_of([pair.evidence for pair in run.pairs])
    for number, (name, ids) in enumerate(run.ids.items(), 1):
        if name in people and (people[name].surplus or people[name].draws.any()):
            save(f"unjoined-{number}.parquet", pl.DataFrame({"chance": people[name].unjoined}))
            save(f"repeats-{number}.parquet", pl.DataFrame({"draw": people[name].draws}))
        save(f"ids-{number}.parquet", ids.to_frame("id"))
        kinds = {"covariates": run.covariates, "removed": run.removed, "frame": run.frames}
        for kind, frames in (kinds | {"fieldwork": run.fieldwork}).items():
            if name in frames:
                save(f"{kind}-{number}.parquet", frames[name])
    for number, pair in enumerate(run.pairs, 1):
        save(f"pairs-{number}.parquet", pair.evidence.pairs)
        save(f"left-{number}.parquet", pl.DataFrame({"partner": pair.evidence.left_partner}))
        save(f"right-{number}.parquet", pl.DataFrame({"partner": pair.evidence.right_partner}))
        if (draws := pair.evidence.draws) is not None:
            save(f"draws-{number}.parquet", pl.DataFrame(draws, schema=["among", "beyond"], orient="row"))
        if pair.model is not None:
            save(f"model-{number}.json", pair.model.to_json())
    for number, margin in enumerate(run.outside.margins.values(), 1):
        save(f"margin-{number}.parquet", margin)
    if run.sample is not None:
        save("sample.parquet", run.sample)
    if run.outside.reference is not None:
        save("reference.parquet", run.outside.reference)
    if run.outside.geojson is not None:
        save("map.json", json.dumps(run.outside.geojson))
    manifest = {
        "format": FORMAT,
        "command": run.command,
        "outputs": sorted(outputs),
        "files": sorted(entry.name for entry in place.iterdir()),
        "study": run.study.document,
        "study_file": run.study.file and run.study.file.label,
        "variants": run.variants,
        "registers": run.registers,
        "pairs": [
            {key: getattr(p.evidence, key) for key in _COUNTS} | {"details": p.details} for p in run.pairs
        ],
        "margins": list(run.outside.margins),
        "inputs": run.inputs,
        "warnings": run.warnings,
    }
    save("run.json", to_json(manifest))
    save("location.json", json.dumps({"format": 1, "study_folder": _locations(run)}))


def _locations(run: StoredRun) -> list[str]:
    """Where the study's paths start: from the run's folder, for when both move, and from the root."""
    absolute = run.study.folder.resolve()
    try:
        return [Path(os.path.relpath(absolute, run.folder.resolve())).as_posix(), str(absolute)]
    except ValueError:  # on another drive
        return [str(absolute)]


def earlier_outputs(folder: Path) -> list[str] | None:
    """The names of the files that the last run wrote here, if it is known."""
    with suppress(*_DAMAGE):
        names = json.loads((folder / EVIDENCE / "run.json").read_bytes())["outputs"]
        return [
            name for name in names if name == Path(name).name and name.endswith((".csv", ".json", ".html"))
        ]
    return None


def load_run(folder: str | os.PathLike[str]) -> StoredRun:
    """The run in a folder that `popsize run` or `popsize link` wrote."""
    folder = Path(folder)
    recover(folder)
    path = folder / EVIDENCE / "run.json"
    try:
        manifest = json.loads(path.read_bytes())
        if manifest["format"] == 1:
            return _from_format_1(_load(folder, manifest))
        if manifest["format"] == FORMAT:
            return _load(folder, manifest)
    except PermissionError:
        raise InputError(f"{path.parent} holds personal data, and only its owner can read it") from None
    except (*_DAMAGE, InputError, pl.exceptions.PanicException):
        if not os.path.lexists(path.parent):
            raise InputError(
                f"{folder} holds no run; make one with popsize run STUDY --out {folder}"
            ) from None
        raise InputError(f"{path.parent} is damaged or incomplete; run the study again") from None
    raise InputError(
        f"{path} has format {manifest['format']!r}, and this version of popsize reads 1 to {FORMAT}"
    )


def _load(folder: Path, manifest: dict[str, Any]) -> StoredRun:
    place, files = folder / EVIDENCE, set(manifest["files"])

    def table(name: str) -> pl.DataFrame:
        with open(place / f"{name}.parquet", "rb") as file:
            return pl.read_parquet(file)

    def by_register(kind: str) -> dict[str, pl.DataFrame]:
        numbered = enumerate(study.registers, 1)
        return {
            name: table(f"{kind}-{number}")
            for number, name in numbered
            if f"{kind}-{number}.parquet" in files
        }

    starts = json.loads((place / "location.json").read_bytes())["study_folder"]
    studies = [parse_study(manifest["study"], (folder / start).resolve()) for start in starts]
    study = max(studies, key=lambda each: sum(map(os.path.exists, each.paths())))
    if label := manifest["study_file"]:
        study = replace(study, file=Source(label, study.folder / label))
    ids = {name: frame["id"] for name, frame in by_register("ids").items()}
    people = {name: Repeats.none(len(own)) for name, own in ids.items()}
    draws = by_register("repeats")
    for name, frame in by_register("unjoined").items():
        if len(frame) != len(ids[name]):
            raise ValueError("the files belong to different runs")
        people[name] = Repeats(
            np.arange(len(frame)), frame["chance"].to_numpy(), draws[name]["draw"].to_numpy()
        )
    pairs = []
    for number, entry in enumerate(manifest["pairs"], 1):
        evidence = PairEvidence(
            **{key: ({"source": "model"} | entry)[key] for key in _COUNTS},
            left_repeats=people[entry["left"]],
            right_repeats=people[entry["right"]],
            pairs=table(f"pairs-{number}"),
            left_partner=table(f"left-{number}")["partner"].to_numpy(writable=True),
            right_partner=table(f"right-{number}")["partner"].to_numpy(writable=True),
            draws=table(f"draws-{number}").to_numpy() if f"draws-{number}.parquet" in files else None,
        )
        if (evidence.n1, evidence.n2) != (len(evidence.left_partner), len(evidence.right_partner)):
            raise ValueError("the files belong to different runs")
        saved = place / f"model-{number}.json"
        model = LinkModel.from_json(saved.read_text("utf-8")) if saved.name in files else None
        pairs.append(LinkedPair(evidence, model, entry["details"]))
    outside = Outside(
        {label: table(f"margin-{number}") for number, label in enumerate(manifest["margins"], 1)},
        table("reference") if "reference.parquet" in files else None,
        json.loads((place / "map.json").read_bytes()) if "map.json" in files else None,
    )
    return StoredRun(
        **{key: manifest[key] for key in ("command", "registers", "inputs", "warnings")},
        study=study,
        variants=manifest.get("variants", ()),
        ids=ids,
        covariates=by_register("covariates"),
        removed=by_register("removed"),
        frames=by_register("frame"),
        fieldwork=by_register("fieldwork"),
        sample=table("sample") if "sample.parquet" in files else None,
        pairs=tuple(pairs),
        outside=outside,
        folder=folder,
    )


def _from_format_1(run: StoredRun) -> StoredRun:
    """Such a run counted the duplicates that it had not removed as people, and only warned of them."""
    registers, warnings = [], list(run.warnings)
    for entry in run.registers:
        name, surplus = entry["name"], entry["duplicates"] or 0
        registers.append(entry | count_people(Repeats.none(len(run.ids[name])), run.removed.get(name)))
        if surplus >= max(1, 0.001 * entry["records"]):
            warnings.append(
                f"{name} seems to hold about {surplus:,.0f} duplicates, which the version of popsize that "
                "linked this run counts as people; run the study again to take them off"
            )
    return replace(run, registers=registers, warnings=warnings)
