//! Tests of reading settings and policies.

use std::{fs, path::Path, time::Duration};

use super::*;
use crate::model::*;

const POLICIES: &str = r#"
[[identity_provider]]
id = "Z0"
name = "ENT Bretagne"
kind = "ent"
protocol = "saml"
entity_id = "urn:ent"
metadata = "https://ent.example/metadata"
contacts = ["exploitation@ent.example"]

[[identity_provider]]
id = "educonnect"
kind = "guichet"
protocol = "oidc"
well_known = "https://guichet.example/.well-known/openid-configuration"
client_id = "portique"
client_secret = "..."

[[academy]]
id = "A1"
name = "Académie de Toulouse"
pupils = "educonnect"
staff = "educonnect"

[[platform]]
id = "nord"
protocol = "SAML"
entity_id = "urn:nord"
metadata = "policies/nord.xml"

[[platform]]
id = "Z0"
protocol = "oidc"
client_id = "web"
client_secret = "hunter2"
redirect_uris = ["https://sud.example/callback"]

[[resource]]
id = "maths"
platform = "nord"
url = "https://nord.example/book/?id=1&a=b"
attributes = ["IDO", "ident", "IDO"]
native = [{ client_id = "app", redirect_uris = ["fr.nord.app:/cb", "http://127.0.0.1/cb"] }]

[[resource]]
id = "atlas"
platform = "nord"
url = "https://nord.example/book?id=2"
family = "maths"

[[operator]]
entity_id = "urn:retraite"
name = "Caisse de retraite"
roles = ["service"]
metadata = "policies/retraite.xml"
return_domains = [".Retraite.example"]
federation_key = "IDO"

[[operator.service]]
audience = "https://retraite.example/compte"
url = "https://retraite.example/compte"
pagm = { CONSULTATION = ["*"], GESTION = ["NATIONAL_DIR"] }

[[application]]
audience = "https://app.example.org"
url = "https://app.example.org/"
"#;

fn settings(text: &str) -> Result<Settings, Faults> {
    Settings::from_toml(Path::new("/srv/sso"), text)
}

fn policies(text: &str) -> Result<Policies, Faults> {
    Policies::from_toml(&settings("").unwrap(), text)
}

fn load(file: impl AsRef<[u8]>, environment: &[(&str, &str)]) -> Result<Settings, Faults> {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("portique.toml"), file).unwrap();
    fs::write(dir.path().join("key"), "\u{feff}from-file\r\n").unwrap();
    Settings::load(dir.path(), environment.iter().map(|(k, v)| (k.to_string(), v.to_string())))
}

#[track_caller]
fn assert_faults<T: std::fmt::Debug>(result: Result<T, Faults>, expected: &[&str]) {
    let text = result.unwrap_err().to_string();
    assert_eq!(text.lines().count(), expected.len(), "{text}");
    for (line, expected) in text.lines().zip(expected) {
        assert!(line.contains(expected), "{expected:?} is not in {line:?}");
    }
    assert!(!text.contains("hunter2"), "{text}");
}

fn uncommented(keep: impl Fn(&str) -> bool) -> String {
    let lines = EXAMPLE_SETTINGS.lines().filter(|line| keep(line) && !line.starts_with("# "));
    lines.map(|line| line.trim_start_matches('#')).collect::<Vec<_>>().join("\n")
}

#[test]
fn the_example_settings_show_the_defaults() {
    let example = settings(&uncommented(|line| !line.ends_with("# example"))).unwrap();
    assert_eq!(format!("{example:?}"), format!("{:?}", settings("").unwrap()));
}

#[test]
fn the_example_settings_show_every_key() {
    let text = uncommented(|_| true).replace("certs/console.secret", "key");
    let text = text.replace("certs/mail.secret", "key");
    assert!(load(&text, &[]).unwrap().console.is_some());

    // An unknown key's fault lists the keys of its table.
    let headers = text.lines().filter(|line| line.starts_with('['));
    for header in headers.chain(["listen = \"0.0.0.0:8443\""]) {
        let probed = text.replacen(header, &format!("{header}\nzzzzzzzz = 1"), 1);
        let faults = load(probed, &[]).unwrap_err().to_string();
        for key in faults.split_once("the keys here are ").unwrap().1.split(", ") {
            let spellings = [format!("\n{key} ="), format!("\n{key}_file ="), format!("{key}]")];
            assert!(spellings.iter().any(|it| text.contains(it)), "{key} is not shown");
        }
    }
}

#[test]
fn the_environment_overrides_any_type() {
    let file = "url = 'https://a.example'\n[console]\naccess_secret_file = 'key'";
    assert_eq!(load(file, &[]).unwrap().console.unwrap().access_secret.reveal(), "from-file");
    let environment = [
        ("PORTIQUE_SESSION__IDLE", "2s"),
        ("PORTIQUE_NAME", "1789"),
        ("PORTIQUE_TLS", "false"),
        ("PORTIQUE_LIMITS__CONNECTIONS", "5"),
        ("PORTIQUE_TRUSTED_PROXIES", "10.0.0.0/8, ::1"),
        ("PORTIQUE_METADATA__SAML__REFRESH_AT", r#"["03:15"]"#),
        ("PORTIQUE_CONSOLE__ACCESS_SECRET", "true"),
        ("PORTIQUE_SERVICE_HOST", "10.0.0.1"),
    ];
    let settings = load(file, &environment).unwrap();
    assert_eq!(settings.session.idle, Duration::from_secs(2));
    assert_eq!((&*settings.name, settings.tls, settings.limits.connections), ("1789", false, 5));
    assert_eq!(settings.trusted_proxies.len(), 2);
    assert_eq!(settings.metadata.saml.refresh_at, ["03:15:00".parse().unwrap()]);
    assert_eq!(settings.console.unwrap().access_secret.reveal(), "true");

    let slips = [("PORTIQUE_SESSION__IDEL", "2s"), ("PORTIQUE_SESSION_MAX", "2s")];
    let expected = ["$PORTIQUE_SESSION_MAX: unknown key", "did you mean `idle`?"];
    assert_faults(load(file, &slips), &expected);
}

#[test]
fn a_secret_keeps_its_spaces_and_loses_its_line_end() {
    let environment = [("PORTIQUE_CONSOLE__ACCESS_SECRET", " a b \r\n")];
    let console = load("url = 'https://a.example'", &environment).unwrap().console.unwrap();
    assert_eq!(console.access_secret.reveal(), " a b ");
}

#[test]
fn files_are_read_as_editors_save_them() {
    let text = "url = 'https://a.example'\r\nname = 'Académie'\r\n";
    let marked = format!("\u{feff}{text}");
    let little = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let big = |text: &str| text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>();
    for bytes in [marked.clone().into(), little(&marked), big(&marked), little(text), big(text)] {
        assert_eq!(load(bytes, &[]).unwrap().name, "Académie");
    }
    let latin = encoding_rs::WINDOWS_1252.encode(text).0;
    assert_faults(load(latin, &[]), &["portique.toml:2: the text is neither"]);
}

#[test]
fn every_fault_in_the_settings_is_reported_with_its_line() {
    let text = "url = 'http://sso.example.org'\ntls = 'yes'\n[session]\nidel = '1m'\n\
        max = '9999999999y'\n[store]\nsessions = 'mysql://u:hunter2@db'\n\
        [mail]\nserver = 'smtp://u:hunter2@mail.example'\n[console]\naccess_secret_file = 'hunter2'";
    let expected = [
        ":1: `url` is http://",
        ":2: `tls` is neither",
        ":4: unknown key `idel` in [session]; did you mean `idle`?",
        ":5: `max` is out of range",
        ":7: `sessions` is not this store's URL",
        ":9: `server` holds a user name",
        ":11: `access_secret_file`: the file cannot be read",
    ];
    assert_faults(settings(text), &expected);
}

#[test]
fn a_syntax_error_hides_neither_the_next_fault_nor_shows_its_line() {
    let text = "[console]\naccess_secret = hunter2\n[log]\nlevel = 'loud'\nformat = \"json\n";
    assert_faults(settings(text), &[":2: this is not valid", ":4: `level`", ":5: this is not"]);
}

#[test]
fn what_pasting_adds_is_read_or_named() {
    let quoted = settings("tls = 'False'\n[limits]\nconnections = '12'").unwrap();
    assert_eq!((quoted.tls, quoted.limits.connections), (false, 12));
    assert_faults(settings("name\u{a0}= 'a'"), &["no-break spaces"]);
    assert_faults(settings("name = “a”"), &["typographic quotes"]);
}

#[test]
fn settings_must_agree_with_each_other() {
    for (text, expected) in [
        ("url = 'http://localhost:1'\ntls = true", "`tls` is true"),
        ("url = 'https://a.example/sso'", "has a path"),
        ("entity_id = 'a'\nsp_entity_id = 'a'", "is the same as"),
        ("[backchannel]\nlisten = '127.0.0.1:8443'", "like another listener"),
        ("[backchannel]\nlisten = '[::1]:1'\nurl = 'http://localhost'", "always speaks TLS"),
        ("[mail]\nuser = 'a'", "go together"),
        ("[console]", "`access_secret` is missing"),
        ("[session]\nidle = '0s'", "out of range"),
        ("[discovery]\ndomain = 'org'", "not a domain"),
        ("[discovery]\ndomain = 'a.org; Secure'", "not a domain"),
    ] {
        assert_faults(settings(text), &[expected]);
    }
}

#[test]
fn plain_http_is_for_loopback_alone() {
    for host in ["localhost:8080", "sso.sphere.localhost", "127.9.9.9", "[::1]:80"] {
        let settings = settings(&format!("url = 'http://{host}'")).unwrap();
        assert!(settings.listen.ip().is_loopback() && !settings.tls, "{host}");
    }
    for host in ["localhost.example", "notlocalhost", "127.0.0.1.example", "0.0.0.0", "[::2]"] {
        assert_faults(settings(&format!("url = 'http://{host}'")), &["not loopback"]);
    }
}

#[test]
fn policies_are_indexed() {
    let pinned = format!("client_certificates = ['{}']\ncontacts", ["AB"; 32].join(":"));
    let policies = policies(&POLICIES.replace("contacts", &pinned)).unwrap();
    let ent = PartnerId::Provider("Z0".into());
    assert_eq!(policies.provider_by_entity("urn:ent").unwrap().id, "Z0");
    assert_eq!(policies.partners_by_fingerprint(&"ab".repeat(32)), std::slice::from_ref(&ent));
    assert_eq!(policies.name_of(&ent), Some("ENT Bretagne"));
    assert_eq!(policies.academy("A1").unwrap().staff, "educonnect");
    assert_eq!(policies.platform_by_client("web").unwrap().id, "Z0");
    let nord = &policies.platform_by_entity("urn:nord").unwrap().protocol;
    assert!(matches!(nord, PlatformProtocol::Saml { encrypt: true, peer, .. }
        if peer.metadata == MetadataSource::File("/srv/sso/policies/nord.xml".into())));
    assert_eq!(policies.native_client("app").unwrap().0.attributes, ["IDO", "idENT"]);
    assert_eq!(policies.resources_of("nord").count(), 2);
    let at = |url: &str| policies.resources_at(&url.parse().unwrap()).count();
    assert_eq!(at("https://NORD.example:443/book/?x#y"), 2);
    assert_eq!(at("https://nord.example:444/book") + at("https://nord.example/book/2"), 0);

    let operator = policies.operator("urn:retraite").unwrap();
    assert!(operator.is_service && !operator.is_authentication && !operator.encrypt);
    assert_eq!(operator.return_domains, ["retraite.example"]);
    assert_eq!(operator.name_id, NameIdPolicy::Attribute("IDO".into()));
    assert_eq!(operator.services[0].name, "Caisse de retraite");
    assert_eq!(operator.services[0].release.pagm["GESTION"], ["National_dir"]);
    assert_eq!(policies.application("https://app.example.org").unwrap().name, "app.example.org");

    assert_eq!(policies.partners().count(), 5);
    assert_eq!(policies.partner_named("provider:Z0"), Some(ent));
    assert_eq!(policies.partner_named("nord"), Some(PartnerId::Platform("nord".into())));
    assert_eq!(policies.partner_named("Z0"), None, "a provider and a platform have this id");
}

#[test]
fn white_space_in_titles_and_names_is_collapsed() {
    let title = r#"" Maths\t6e\r\n  Tome\u00A0:\u20281\n""#;
    let text = format!(
        "[[platform]]\nid = 'a'\nprotocol = 'cas'\nname = {title}\n\
         [[resource]]\nid = 'a'\nplatform = 'a'\nurl = 'https://a.example'\ntitle = {title}\n\
         [[application]]\naudience = 'b'\nurl = 'https://b.example'\nname = {title}"
    );
    let (read, settings) =
        (policies(&text).unwrap(), settings(&format!("name = {title}")).unwrap());
    for found in [
        &read.platform("a").unwrap().name,
        &read.resource("a").unwrap().title,
        &read.application("b").unwrap().name,
        &settings.name,
    ] {
        assert_eq!(found, "Maths 6e Tome\u{a0}: 1");
    }
    assert_faults(policies(&text.replacen(r"\t", r"\u001B", 1)), &["control character"]);
}

#[test]
fn one_slip_in_a_policy_is_one_fault() {
    for (from, to, expected) in [
        ("id = \"A1\"", "id = 'Z0'", ":20: the provider or academy id \"Z0\" is already used at"),
        ("id = \"A1\"", "id = \"A\\n1\"", "control character"),
        ("id = \"A1\"", "id = 'A/1'", "holds a slash"),
        ("id = \"atlas\"", "id = 'maths'", "resource id \"maths\" is already used"),
        ("client_id = \"app\"", "client_id = 'web'", "client id \"web\" is already used"),
        ("urn:retraite", "urn:nord", "entity id \"urn:nord\" is already used"),
        ("urn:retraite", "urn:ent", "entity id \"urn:ent\" is already used"),
        ("urn:retraite", "https://sso.example.org/sp/metadata", "used at portique.toml"),
        ("\"https://app.example.org\"", "'https://retraite.example/compte'", "the audience"),
        ("book?id=2", "book?a=b&id=1#top", "this resource URL is already used"),
        ("platform = \"nord\"", "platform = 'nrod'", "did you mean \"nord\"?"),
        ("staff = \"educonnect\"", "staff = 'Z0'", "no policy has the guichet id \"Z0\""),
        ("family = \"maths\"", "family = 'x'", "no policy has the resource id"),
        ("family = \"maths\"", "family = ['maths', 'x']", "no policy has the resource id"),
        ("family = \"maths\"", "callers = ['x']", "no policy has the resource id"),
        ("family = \"maths\"", "calls = ['x']", "no policy has the resource id"),
        ("\"ident\"", "'E_MTA'", "unknown code \"E_MTA\"; did you mean \"E_MAT\"?"),
        ("kind = \"ent\"", "kind = 'guichet'", "a guichet speaks OIDC"),
        ("kind = \"ent\"", "kind = 'ent'\nclaims = { NOM = 'sn' }", "only applies with kind"),
        ("protocol = \"SAML\"", "protocol = 'smal'", "write \"cas\" or \"saml\" or \"oidc\""),
        ("protocol = \"SAML\"", "protocol = 'saml'\nclient_id = 'a'", "only applies with protocol"),
        ("protocol = \"oidc\"", "protocol = 'odic'\nown_callback = true", "`protocol` cannot be"),
        ("kind = \"ent\"", "kind = 'ent'\nown_callback = true", "only applies with protocol"),
        ("client_secret = \"hunter2\"", "client_secert = 'hunter2'", "mean `client_secret`?"),
        ("client_secret = \"hunter2\"", "", "`client_secret` is missing from [platform]"),
        ("client_secret = \"...\"", "client_secret = 'a'\nscope = 'email'", "lacks openid"),
        ("https://ent.example", "http://ent.example", "not loopback"),
        ("sud.example/callback", "sud.example/#callback", "has a fragment"),
        ("fr.nord.app:/cb", "javascript:alert(1)", "has a scheme"),
        ("[\"service\"]", "['authentication']", "only applies with the role"),
        ("[\"service\"]", "[]", "`roles` is empty"),
        ("federation_key = \"IDO\"", "sign_sha1 = true", "only applies with allow_sha1"),
        ("federation_key = \"IDO\"", "logout_by_soap = true", "only applies with dialect"),
        ("federation_key = \"IDO\"", "revocation_list = 'a'", "only applies with `authority`"),
        ("federation_key", "name_id = 'transient'\nfederation_key", "is not transient"),
        ("exploitation@ent.example", "exploitation", "not a mail address"),
        ("[[application]]", "[application]", "in double brackets"),
        ("[[application]]", "[[aplication]]", "did you mean `application`?"),
    ] {
        assert!(POLICIES.contains(from), "{from}");
        assert_faults(policies(&POLICIES.replacen(from, to, 1)), &[expected]);
    }
}

#[test]
fn a_cas_server_is_an_organisms_and_takes_no_key_of_another_protocol() {
    let server = "server = 'https://cas.example/cas'";
    let policy =
        format!("[[identity_provider]]\nid = 'a'\nkind = 'organism'\nprotocol = 'cas'\n{server}\n");
    for (path, login) in [("/cas'", "/cas/login"), ("/cas/'", "/cas/login"), ("'", "/login")] {
        let read = policies(&policy.replace("/cas'", path)).unwrap();
        let upstream = read.cas_upstream(&PartnerId::Provider("a".into())).unwrap();
        assert_eq!(upstream.endpoint("login").path(), login);
    }
    let oidc = "'oidc'\nwell_known = 'https://a.example'\nclient_id = 'a'\nclient_secret = 'a'";
    for (from, to, expected) in [
        ("organism", "ent", "only an organism's provider may speak CAS"),
        ("organism", "guichet", "only an organism's provider may speak CAS"),
        (server, "", "`server` is missing"),
        ("https://", "http://", "not loopback"),
        ("https://", "https://a:b@", "a user name or a password"),
        ("/cas'", "/cas?a=b'", "has a query"),
        ("'cas'", "'cas'\nclient_id = 'a'", "only applies with protocol = \"oidc\""),
        ("'cas'", "'cas'\nentity_id = 'a'", "only applies with protocol = \"saml\""),
        ("'cas'", oidc, "only applies with protocol = \"cas\""),
        ("'cas'", "'sac'", "`protocol` cannot be"),
    ] {
        assert_faults(policies(&policy.replacen(from, to, 1)), &[expected]);
    }
}

#[test]
fn faults_of_one_table_and_of_several_files_come_together() {
    let dir = tempfile::tempdir().unwrap();
    let settings = Settings::from_toml(dir.path(), "").unwrap();
    assert_faults(Policies::load(&settings), &["policies: the folder cannot be read"]);
    fs::create_dir(dir.path().join("policies")).unwrap();
    let write = |name: &str, text: &str| fs::write(dir.path().join("policies").join(name), text);
    write("a.toml", POLICIES).unwrap();
    write(".a.toml", "an editor's file").unwrap();
    write("b.TOML", "\n[[resource]]\nid = 'maths'\nurl = 7\nattributes = ['X', 'IDO', 'Y']")
        .unwrap();
    let expected = [
        "policies/b.TOML:2: `platform` is missing",
        ":3: the resource id \"maths\" is already used at policies/a.toml:39",
        ":4: `url` is not text",
        ":5: `attributes` holds the unknown code \"X\"",
        ":5: `attributes` holds the unknown code \"Y\"",
    ];
    assert_faults(Policies::load(&settings), &expected);
}
