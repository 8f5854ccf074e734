//! Agreement with software that we did not write.

use std::{fs, process::Command};

use bergshamra::core::algorithm::{
    AES128_CBC, AES256_GCM, ENVELOPED_SIGNATURE, EXC_C14N, RSA_OAEP, RSA_PKCS1, RSA_SHA1,
    RSA_SHA256, SHA1, SHA256,
};

use super::{super::metadata::Selection, *};

/// Runs a command line in a folder that holds `files` and both partners' keys.
#[track_caller]
pub fn run(command: &str, files: &[(&str, &str)]) -> String {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, bytes: &[u8]| fs::write(directory.path().join(name), bytes).unwrap();
    for (name, key) in [("idp", &IDP_KEY), ("sp", &SP_KEY)] {
        write(&format!("{name}.key"), key.pkcs8_der());
        write(&format!("{name}.crt"), key.certificate().der());
    }
    files.iter().for_each(|(name, text)| write(name, text.as_bytes()));
    let mut words = command.split_whitespace();
    let output = (Command::new(words.next().unwrap()).args(words).current_dir(&directory))
        .env("XML_CATALOG_FILES", directory.path().join("catalog.xml"))
        .output()
        .unwrap();
    assert!(output.status.success(), "{}\n{files:?}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn xmlsec1(arguments: &str, xml: &str) -> String {
    let ids = ["Response", "Assertion", "AuthnRequest", "LogoutRequest", "EntitiesDescriptor"]
        .map(|element| format!("--id-attr:ID {element}"));
    run(&format!("xmlsec1 {arguments} {} in.xml", ids.join(" ")), &[("in.xml", xml)])
}

const VERIFY: &str = "--verify --pubkey-cert-der idp.crt --enabled-key-data rsa";
pub const SIGN: &str = "--sign --privkey-der idp.key";

fn template(uri: &str, [method, digest]: [&str; 2], transform: &str) -> String {
    format!(
        r#"<Signature xmlns="{}"><SignedInfo>
          <CanonicalizationMethod Algorithm="{EXC_C14N}"/><SignatureMethod Algorithm="{method}"/>
          <Reference URI="{uri}"><Transforms><Transform Algorithm="{ENVELOPED_SIGNATURE}"/>{transform}
            <Transform Algorithm="{EXC_C14N}"><InclusiveNamespaces xmlns="{EXC_C14N}" PrefixList="p a"/></Transform>
          </Transforms><DigestMethod Algorithm="{digest}"/><DigestValue/></Reference>
        </SignedInfo><SignatureValue/></Signature>"#,
        ns::SIGNATURE
    )
}

pub fn after_issuer(xml: &str, content: &str) -> String {
    edit(xml, "</a:Issuer>", &format!("</a:Issuer>{content}"))
}

/// An unsigned Response whose assertion is signed in place, inheriting the prefix `p`.
fn assertion_signed_by_xmlsec1() -> String {
    let assertion = after_issuer(ASSERTION, &template("#_assertion", [RSA_SHA256, SHA256], ""));
    xmlsec1(SIGN, &response_with(&assertion))
}

#[test]
#[ignore = "needs xmlsec1"]
fn xmlsec1_verifies_our_signatures() {
    for digest in [Digest::Sha1, Digest::Sha256, Digest::Sha384, Digest::Sha512] {
        let signer = Signer { key: &IDP_KEY, digest };
        let assertion = NewAssertion { signer: Some(signer), ..new_assertion() };
        let response = response::success(&heading(IDP, ACS), &assertion).unwrap();
        let xml = xml_in(&response.post(None, &signer).unwrap());
        xmlsec1(VERIFY, &xml);
        xmlsec1(&format!("{VERIFY} --node-xpath /*/*/*[local-name()='Signature']"), &xml);
    }
    xmlsec1(VERIFY, &signed(requests::authn_request().write(&heading(SP, SSO)).xml()));
    let logout = requests::logout_request().write(&heading(IDP, ACS));
    xmlsec1(VERIFY, &logout.soap(&signer(&IDP_KEY)).unwrap());
    xmlsec1(VERIFY, &metadata::signed_aggregate());
}

#[test]
#[ignore = "needs xmlsec1"]
fn we_verify_the_signatures_of_xmlsec1() {
    let sign = |xml: &str, methods| {
        xmlsec1(SIGN, &after_issuer(xml, &template("#_response", methods, "")))
    };
    let inner = assertion_signed_by_xmlsec1();
    accept(&inner).unwrap();
    accept(&inner.replace('\n', "\r\n")).unwrap();
    accept(&sign(&inner, [RSA_SHA256, SHA256])).unwrap();

    let sha1 = sign(&response_with(ASSERTION), [RSA_SHA1, SHA1]);
    assert_eq!(refusal(&sha1), Error::Sha1);
    let trust = Trust { allow_sha1: true, ..trust(&IDP_KEY) };
    accept_with(&sha1, &Acceptance { trust, ..acceptance() }).unwrap();

    // Metadata with no ID, signed as a whole document.
    let signature = template("", [RSA_SHA256, SHA256], "") + "<md:IDPSSO";
    let entity = xmlsec1(SIGN, &edit(&metadata::published(IDP), "<md:IDPSSO", &signature));
    let selection = Selection { entity_id: None, signed_by: Some(trust), schema: None, now: now() };
    super::super::metadata::parse(entity.as_bytes(), &selection).unwrap();
}

#[test]
#[ignore = "needs xmlsec1"]
fn a_valid_signature_that_leaves_out_the_name_is_refused() {
    let filter = r#"<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116">
        <XPath>not(ancestor-or-self::a:NameID)</XPath></Transform>"#;
    let template = template("#_response", [RSA_SHA256, SHA256], filter);
    let signed = xmlsec1(SIGN, &after_issuer(&response_with(ASSERTION), &template));
    let forged = edit(&signed, "alice", "mallory");
    xmlsec1(VERIFY, &forged);
    assert!(matches!(refusal(&forged), Error::SignatureForm(_)));
}

#[test]
#[ignore = "needs xmlsec1"]
fn xmlsec1_decrypts_our_assertions() {
    for cipher in super::super::encryption::CIPHERS {
        let (signer, key) = (Some(signer(&IDP_KEY)), sp_encryption_key(&[cipher]));
        let xml = issue(&NewAssertion { signer, encrypt_for: Some(&key), ..new_assertion() });
        let clear = xmlsec1("--decrypt --privkey-der sp.key", &xml);
        xmlsec1(VERIFY, &span(&clear, "<saml:Assertion ", "</saml:Assertion>"));
    }
}

#[test]
#[ignore = "needs xmlsec1"]
fn we_decrypt_the_assertions_of_xmlsec1_but_not_under_rsa_1_5() {
    let clear =
        edit(&assertion_signed_by_xmlsec1(), "<a:Assertion", "<a:EncryptedAssertion><a:Assertion");
    let clear = edit(&clear, "</a:Assertion>", "</a:Assertion></a:EncryptedAssertion>");
    let encrypt = |cipher: &str, bits: u32, transport: &str| {
        let template = format!(
            r#"<EncryptedData xmlns="{0}" Type="{0}Element"><EncryptionMethod Algorithm="{cipher}"/>
              <KeyInfo xmlns="{1}"><EncryptedKey xmlns="{0}"><EncryptionMethod Algorithm="{transport}"/>
                <CipherData><CipherValue/></CipherData></EncryptedKey></KeyInfo>
              <CipherData><CipherValue/></CipherData></EncryptedData>"#,
            ns::ENCRYPTION,
            ns::SIGNATURE,
        );
        let command = format!(
            "xmlsec1 --encrypt --pubkey-cert-der sp.crt --session-key aes-{bits} \
             --xml-data in.xml --node-xpath /*/*/*[@ID] template.xml"
        );
        run(&command, &[("in.xml", &clear), ("template.xml", &template)])
    };
    for xml in [encrypt(AES128_CBC, 128, RSA_OAEP), encrypt(AES256_GCM, 256, RSA_OAEP)] {
        assert!(!xml.contains(">alice<"));
        assert_eq!(accept(&xml).unwrap().name_id.value, "alice");
    }
    assert_eq!(refusal(&encrypt(AES256_GCM, 256, RSA_PKCS1)), Error::Algorithm(RSA_PKCS1.into()));
}

#[test]
#[ignore = "needs xmllint, opensaml-schemas and xmltooling-schemas"]
fn all_that_we_write_follows_the_oasis_schemas() {
    let rewrites = ["TR/2002/REC-xmldsig-core-20020212", "TR/2002/REC-xmlenc-core-20021210", "2001"].map(|path| {
        format!(r#"<rewriteSystem systemIdStartString="http://www.w3.org/{path}/" rewritePrefix="/usr/share/xml/xmltooling/"/>"#)
    });
    let catalog = format!(
        r#"<catalog xmlns="urn:oasis:names:tc:entity:xmlns:xml:catalog">{}</catalog>"#,
        rewrites.concat()
    );
    let imports = [
        (ns::PROTOCOL, "saml-schema-protocol-2.0"),
        (ns::METADATA, "saml-schema-metadata-2.0"),
        (ns::METADATA_UI, "sstc-saml-metadata-ui-v1.0"),
        (ns::DISCOVERY, "sstc-saml-idp-discovery"),
    ]
    .map(|(namespace, file)| format!(r#"<import namespace="{namespace}" schemaLocation="/usr/share/xml/opensaml/{file}.xsd"/>"#));
    let schema = format!(
        r#"<schema xmlns="http://www.w3.org/2001/XMLSchema">{}</schema>"#,
        imports.concat()
    );

    let from = heading(IDP, ACS);
    let partial = NewLogoutResponse {
        in_response_to: Some("_request"),
        status: &Status::PARTIAL_LOGOUT,
        qualifiers: None,
    };
    for xml in [
        issue(&NewAssertion { signer: Some(signer(&IDP_KEY)), ..new_assertion() }),
        issue(&NewAssertion { attribute_names: AttributeNames::Interops, ..new_assertion() }),
        issue(&NewAssertion {
            attributes: &Attributes::new(),
            in_response_to: None,
            ..new_assertion()
        }),
        issue(&NewAssertion { encrypt_for: Some(&sp_encryption_key(&[])), ..new_assertion() }),
        signed(response::error(&from, Some("_request"), &Status::AUTHN_FAILED).xml()),
        signed(requests::authn_request().write(&from).xml()),
        signed(NewAuthnRequest::default().write(&from).xml()),
        signed(requests::logout_request().write(&from).xml()),
        signed(partial.write(&from).xml()),
        metadata::published(IDP),
        metadata::signed_aggregate(),
    ] {
        let files = [("catalog.xml", &*catalog), ("all.xsd", &schema), ("in.xml", &xml)];
        run("xmllint --nonet --noout --schema all.xsd in.xml", &files);
    }
}
