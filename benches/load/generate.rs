//! Writes a [`World`] as the files that an administrator would receive.

use std::{
    fmt::Display,
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
};

use anyhow::Result;

use crate::{
    keys::Key,
    mock_oidc::{CLIENT_ID, CLIENT_SECRET},
    world::{
        CLASSES, COMMON_RESOURCES, PLATFORMS, PROJECT, Person, Platform, Protocol, RESOURCES,
        Resource, School, World,
    },
};

const SCHOOLS_PER_FILE: usize = 10;
const MEF: &str = "10010012110";
const SUBJECTS: [(&str, &str); 2] = [("061300", "MATHEMATIQUES"), ("030201", "ANGLAIS LV1")];

/// Fills `import/` and `policies/`. Only the publishers' certificate does not come from the seed.
pub fn academy(dir: &Path, world: World, partners: &str, publishers: &Key) -> Result<()> {
    let (import, policies) = (dir.join("import"), dir.join("policies"));
    fs::create_dir_all(&import)?;
    fs::create_dir_all(&policies)?;
    write_export(&import, world)?;
    write_licences(&import, world)?;
    write_policies(&policies, partners, publishers)
}

/// A SAML platform's metadata. It has no encryption key, and asks for one signature.
pub fn saml_metadata(platform: Platform, partners: &str, publishers: &Key) -> Result<String> {
    Ok(format!(
        r#"<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="{entity}">
  <SPSSODescriptor AuthnRequestsSigned="{signs}" protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">
    <KeyDescriptor use="signing">
      <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>{certificate}</X509Certificate></X509Data></KeyInfo>
    </KeyDescriptor>
    <SingleLogoutService Binding="urn:oasis:names:tc:SAML:2.0:bindings:SOAP" Location="{partners}/soap/{number}"/>
    <NameIDFormat>urn:oasis:names:tc:SAML:2.0:nameid-format:transient</NameIDFormat>
    <AssertionConsumerService index="0" Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="{acs}"/>
  </SPSSODescriptor>
</EntityDescriptor>
"#,
        entity = platform.url("sp"),
        signs = platform.protocol() == Protocol::SignedSaml,
        certificate = openssl::base64::encode_block(&publishers.certificate.to_der()?),
        number = platform.0,
        acs = platform.url("acs"),
    ))
}

fn write_export(dir: &Path, world: World) -> Result<()> {
    let schools: Vec<_> = world.schools().collect();
    for (number, schools) in schools.chunks(SCHOOLS_PER_FILE).enumerate() {
        let mut files = Files::default();
        for &school in schools {
            files.add_school(school);
            world.people_of(school).for_each(|person| files.add_person(person));
        }
        let Files { schools, pupils, teachers, groups } = files;
        let kinds =
            [("Etab", schools), ("Eleve", pupils), ("Enseignant", teachers), ("Groupe", groups)];
        for (kind, records) in kinds {
            let name =
                format!("{PROJECT}_GAR-ENT_Complet_20260901_230000_2D_{kind}_{number:04}.xml");
            let xml = format!(
                "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<!-- Invented data. -->\n\
                 <men:GAR-ENT-{kind} xmlns:men=\"http://data.education.fr/ns/gar\" Version=\"1.0\">\n\
                 {records}</men:GAR-ENT-{kind}>\n"
            );
            fs::write(dir.join(name), xml)?;
        }
    }
    Ok(())
}

/// The records of one file of each kind.
#[derive(Default)]
struct Files {
    schools: String,
    pupils: String,
    teachers: String,
    groups: String,
}

impl Files {
    fn add_school(&mut self, school: School) {
        let uai = tag("StructureUAI", school.uai());
        let name = tag("StructureNomCourant", format_args!("Collège inventé {}", school.0));
        self.schools += &record("Etab", &[&uai, &name, &tag("StructureContrat", "PU")]);
        let (label, stat) = (tag("MEFLibelle", "6EME"), tag("MEFSTAT11", "21110010012"));
        self.schools += &record("MEF", &[&uai, &tag("MEFCode", MEF), &label, &stat]);
        for (code, label) in SUBJECTS {
            let (code, label) = (tag("MatiereCode", code), tag("MatiereLibelle", label));
            self.schools += &record("Matiere", &[&uai, &code, &label]);
        }
        for class in 0..CLASSES {
            let (code, status) = (tag("GroupeCode", class), tag("GroupeStatut", "DIVISION"));
            let label = tag("GroupeLibelle", format_args!("Classe {class}"));
            self.groups += &record("Groupe", &[&code, &uai, &label, &status]);
        }
    }

    fn add_person(&mut self, person: Person) {
        let school = person.school().uai();
        let (id, uai) = (tag("PersonIdentifiant", person.id()), tag("StructureUAI", &school));
        let (file, kind, profile) = if person.is_teacher() {
            (&mut self.teachers, "Enseignant", "National_ens")
        } else {
            (&mut self.pupils, "Eleve", "National_elv")
        };
        let (last_name, first_name) = (person.last_name(), person.first_name());
        let fields: [&str; 9] = [
            &id,
            &tag("PersonProfils", uai.clone() + &tag("PersonProfil", profile)),
            &tag("PersonNomPatro", &last_name),
            &tag("PersonNom", &last_name),
            &tag("PersonPrenom", &first_name),
            &tag("PersonAutresPrenoms", &first_name),
            &tag("PersonCivilite", if person.pick(40, 2) == 0 { "Mme" } else { "M." }),
            &tag("PersonStructRattach", &school),
            &tag("PersonEtab", &school),
        ];
        *file += &record(kind, &fields);
        *file += &record("PersonMEF", &[&uai, &id, &tag("MEFCode", MEF)]);
        for (code, _) in SUBJECTS.iter().filter(|_| !person.is_teacher()) {
            *file += &record("EleveEnseignement", &[&uai, &id, &tag("MatiereCode", code)]);
        }
        let class = tag("GroupeCode", person.pick(41, CLASSES));
        self.groups += &record("PersonGroupe", &[&uai, &id, &class]);
    }
}

fn tag(name: &str, content: impl Display) -> String {
    format!("<men:GAR{name}>{content}</men:GAR{name}>")
}

fn record(name: &str, fields: &[&str]) -> String {
    tag(name, fields.concat()) + "\n"
}

fn write_licences(dir: &Path, world: World) -> Result<()> {
    let mut subscriptions = BufWriter::new(File::create(dir.join("subscriptions.csv"))?);
    let mut assignments = BufWriter::new(File::create(dir.join("assignments.csv"))?);
    writeln!(
        subscriptions,
        "idAbonnement,idRessource,uaiEtab,debutValidite,finValidite,typeAffectation,\
         nbLicenceGlobale,publicCible"
    )?;
    writeln!(assignments, "idAbonnement,uaiEtab,GARPersonIdentifiant")?;
    for school in world.schools() {
        let uai = school.uai();
        let common = (0..COMMON_RESOURCES).map(|number| (Resource(number), "ETABL,ILLIMITE"));
        let bought = world.bought_by(school).map(|resource| (resource, "INDIV,500"));
        for (resource, terms) in common.chain(bought) {
            let (number, id) = (resource.0, resource.id());
            writeln!(
                subscriptions,
                "{uai}-{number},{id},{uai},2020-09-01,2099-08-15,{terms},ELEVE|ENSEIGNANT"
            )?;
        }
        for person in world.people_of(school) {
            let id = person.id();
            for (protocol, turn) in Protocol::ALL.into_iter().flat_map(|it| [(it, 0), (it, 1)]) {
                let Resource(number) = world.assigned(person, protocol, turn);
                writeln!(assignments, "{uai}-{number},{uai},{id}")?;
            }
        }
    }
    subscriptions.flush()?;
    Ok(assignments.flush()?)
}

fn write_policies(dir: &Path, partners: &str, publishers: &Key) -> Result<()> {
    let mut out = BufWriter::new(File::create(dir.join("academy.toml"))?);
    writeln!(
        out,
        r#"# An invented academy.

[[identity_provider]]
id = "{PROJECT}"
kind = "ent"
protocol = "oidc"
well_known = "{partners}/.well-known/openid-configuration"
client_id = "{CLIENT_ID}"
client_secret = "{CLIENT_SECRET}""#
    )?;
    for platform in (0..PLATFORMS).map(Platform) {
        let id = platform.id();
        let keys = match platform.protocol() {
            Protocol::Cas => format!("protocol = \"cas\"\nlogout_url = \"{partners}/cas\""),
            Protocol::Saml | Protocol::SignedSaml => {
                let metadata = saml_metadata(platform, partners, publishers)?;
                fs::write(dir.join(format!("{id}.xml")), metadata)?;
                let entity = platform.url("sp");
                format!(
                    "protocol = \"saml\"\nentity_id = \"{entity}\"\nmetadata = \"policies/{id}.xml\""
                )
            }
            Protocol::Oidc => format!(
                "protocol = \"oidc\"\nclient_id = \"{id}\"\nclient_secret = \"{}\"\n\
                 redirect_uris = [\"{}\"]\nlogout_url = \"{partners}/oidc\"\nstandard_userinfo = true",
                platform.secret(),
                platform.url("callback"),
            ),
        };
        writeln!(out, "\n[[platform]]\nid = \"{id}\"\n{keys}")?;
    }
    for resource in (0..RESOURCES).map(Resource) {
        writeln!(
            out,
            r#"
[[resource]]
id = "{}"
title = "Manuel {}"
platform = "{}"
url = "{}"
attributes = ["IDO", "UAI", "PRO", "NOM"]
attributes_approved = true"#,
            resource.id(),
            resource.0,
            resource.platform().id(),
            resource.url(),
        )?;
    }
    Ok(out.flush()?)
}
