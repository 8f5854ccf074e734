"""One invented school, its pupils and its licences, as files to import."""

from pathlib import Path

SCHOOL = "9990001A"
PUPILS = [f"pupil-{number}" for number in range(300)]
SEATS = 30

OPEN = ("cas", "oidc", "saml")
"""A resource for everyone on each protocol, named after it."""
UNASSIGNED = "unassigned"
"""The school subscribes to this resource, but it is assigned to nobody."""
POOLS = [f"pool-{number}" for number in range(10)]
"""Resources that each have their own floating seats."""
ALTERNATING = "alternating"
"""Its subscription runs in odd revisions, and is over in even ones."""


def ark(resource: str) -> str:
    return f"ark:/99999/{resource}"


def write_revision(directory: Path, revision: int = 0, extras: int = 0) -> Path:
    """A pupil's first name is their identifier, and their surname holds the revision's number."""
    directory.mkdir(parents=True)
    pupils = [*PUPILS, *(f"extra-{number}" for number in range(extras))]
    _write_export(directory, "Eleve", "\n".join(_pupil(pupil, revision) for pupil in pupils))
    school = _fields(StructureUAI=SCHOOL, StructureNomCourant="Collège inventé")
    _write_export(directory, "Etab", _fields(Etab=school))
    rows = [
        "idAbonnement,idRessource,uaiEtab,debutValidite,finValidite,typeAffectation,"
        "categorieAffectation,nbLicenceGlobale,publicCible",
        *(_subscription(resource) for resource in OPEN),
        *(_subscription(pool, terms=f"ETABL,flottante,{SEATS}") for pool in POOLS),
        _subscription(UNASSIGNED, terms="INDIV,transferable,1"),
        _subscription(ALTERNATING, until=2099 if revision % 2 else 2021),
    ]
    (directory / "subscriptions.csv").write_text("\n".join(rows))
    return directory


def _subscription(name: str, terms: str = "ETABL,transferable,ILLIMITE", until: int = 2099) -> str:
    return f"{name},{ark(name)},{SCHOOL},2020-09-01,{until}-08-15,{terms},ELEVE"


def _pupil(pupil: str, revision: int) -> str:
    fields = _fields(
        PersonIdentifiant=pupil,
        PersonProfils=_fields(StructureUAI=SCHOOL, PersonProfil="National_elv"),
        PersonNom=f"REVISION-{revision}",
        PersonPrenom=pupil,
        PersonStructRattach=SCHOOL,
        PersonEtab=SCHOOL,
    )
    return _fields(Eleve=fields)


def _fields(**fields: str) -> str:
    return "".join(f"<GAR{name}>{value}</GAR{name}>" for name, value in fields.items())


def _write_export(directory: Path, kind: str, records: str) -> None:
    (directory / f"Z0_GAR-ENT_Complet_20260901_230000_2D_{kind}_0000.xml").write_text(
        f'<GAR-ENT-{kind} xmlns="http://data.education.fr/ns/gar">\n{records}\n</GAR-ENT-{kind}>'
    )
