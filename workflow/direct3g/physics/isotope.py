"""A positron emitter with one prompt gamma."""

from dataclasses import dataclass, fields

from direct3g.datafiles import Section, find_datafile
from direct3g.files import PathLike


@dataclass(frozen=True)
class Isotope:
    name: str
    prompt_kev: float
    positron_fraction: float
    positron_endpoint_kev: float
    daughter_atomic_number: int


def load_isotope(name_or_path: PathLike = "sc44") -> Isotope:
    path = find_datafile("isotopes", name_or_path)
    file = Section.read(path, [field.name for field in fields(Isotope)[1:]])
    return Isotope(
        name=path.stem,
        prompt_kev=file.positive("prompt_kev", at_most=3000),
        positron_fraction=file.positive("positron_fraction", at_most=1),
        positron_endpoint_kev=file.positive("positron_endpoint_kev", at_most=5000),
        daughter_atomic_number=round(file.positive("daughter_atomic_number", at_most=100)),
    )
