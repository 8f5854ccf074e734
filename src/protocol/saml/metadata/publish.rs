//! Writes our own SAML metadata, and the aggregate that holds the metadata of the whole sphere.

use bergshamra::core::algorithm::{RSA_SHA256, SHA256};

use super::{Endpoint, Idp, Keys, Sp};
use crate::{
    model::Time,
    protocol::{
        saml::{Binding, Error, Signer, name_id, new_id, ns, signature::key_info, time},
        xml::{attribute, escape},
    },
};

/// What we publish about one of our entities. During a rollover it has the next certificate too.
#[derive(Clone, Copy, Debug)]
pub struct Publication<'a> {
    pub entity_id: &'a str,
    pub display_name: &'a str,
    pub idp: Option<&'a Idp>,
    pub sp: Option<&'a Sp>,
}

/// Joins entities into one signed document. Each is XML from [`super::Entity::xml`] or from
/// [`Publication::to_xml`].
pub fn aggregate<'e>(
    name: &str,
    entities: impl IntoIterator<Item = &'e str>,
    valid_until: Time,
    signer: &Signer<'_>,
) -> Result<String, Error> {
    signer.sign_enveloped(&format!(
        "<md:EntitiesDescriptor xmlns:md=\"{}\" ID=\"{}\" Name=\"{}\" validUntil=\"{}\">{}\
         </md:EntitiesDescriptor>",
        ns::METADATA,
        new_id(),
        escape(name),
        time::format(valid_until),
        entities.into_iter().collect::<Vec<_>>().join("\n"),
    ))
}

impl Publication<'_> {
    /// Writes a bare `EntityDescriptor`, which all software can read.
    pub fn to_xml(self) -> String {
        format!(
            "<md:EntityDescriptor xmlns:md=\"{}\" xmlns:ds=\"{}\" entityID=\"{}\">\n{}{}\
             </md:EntityDescriptor>",
            ns::METADATA,
            ns::SIGNATURE,
            escape(self.entity_id),
            self.idp.map(|idp| self.idp_role(idp)).unwrap_or_default(),
            self.sp.map(|sp| self.sp_role(sp)).unwrap_or_default(),
        )
    }

    fn idp_role(&self, idp: &Idp) -> String {
        let flags = format!(r#"WantAuthnRequestsSigned="{}""#, idp.want_authn_requests_signed);
        let formats = [name_id::TRANSIENT, name_id::PERSISTENT]
            .map(|format| format!("<md:NameIDFormat>{format}</md:NameIDFormat>"));
        let lines = (keys(&idp.keys).chain(endpoints("SingleLogoutService", &idp.slo)))
            .chain(formats)
            .chain(endpoints("SingleSignOnService", &idp.sso));
        self.role("IDPSSODescriptor", &flags, "", lines)
    }

    fn sp_role(&self, sp: &Sp) -> String {
        let flags = format!(
            r#"AuthnRequestsSigned="{}" WantAssertionsSigned="{}""#,
            sp.authn_requests_signed, sp.want_assertions_signed
        );
        let returns = sp.discovery_responses.iter().enumerate().map(|(index, url)| {
            format!(
                "<idpdisc:DiscoveryResponse xmlns:idpdisc=\"{0}\" Binding=\"{0}\" \
                 Location=\"{1}\" index=\"{index}\"/>",
                ns::DISCOVERY,
                escape(url),
            )
        });
        let acs = sp.acs.iter().map(|acs| {
            format!(
                r#"<md:AssertionConsumerService Binding="{}" Location="{}" index="{}"{}/>"#,
                Binding::Post.uri(),
                escape(&acs.location),
                acs.index,
                attribute("isDefault", acs.is_default.map(|flag| flag.to_string()).as_deref()),
            )
        });
        let lines = keys(&sp.keys).chain(endpoints("SingleLogoutService", &sp.slo)).chain(acs);
        self.role("SPSSODescriptor", &flags, &returns.collect::<String>(), lines)
    }

    fn role(
        &self,
        name: &str,
        flags: &str,
        extensions: &str,
        lines: impl Iterator<Item = String>,
    ) -> String {
        let mut xml = format!(
            "  <md:{name} protocolSupportEnumeration=\"{}\" {flags}>\n    \
             <md:Extensions><mdui:UIInfo xmlns:mdui=\"{}\">\
             <mdui:DisplayName xml:lang=\"fr\">{}</mdui:DisplayName></mdui:UIInfo>{}{extensions}\
             </md:Extensions>\n",
            ns::PROTOCOL,
            ns::METADATA_UI,
            escape(self.display_name),
            algorithms(),
        );
        for line in lines {
            xml.extend(["    ", &line, "\n"]);
        }
        xml + &format!("  </md:{name}>\n")
    }
}

/// Declares our algorithms. Without this, Shibboleth SP signs XML with SHA-1, which we refuse.
fn algorithms() -> String {
    let method =
        |name, uri| format!(r#"<alg:{name} xmlns:alg="{}" Algorithm="{uri}"/>"#, ns::ALGORITHMS);
    method("DigestMethod", SHA256) + &method("SigningMethod", RSA_SHA256)
}

fn keys(keys: &Keys) -> impl Iterator<Item = String> {
    let descriptor = |usage: &str, certificate, methods: &[String]| {
        let method =
            |uri: &String| format!(r#"<md:EncryptionMethod Algorithm="{}"/>"#, escape(uri));
        let (info, methods) =
            (key_info(certificate), methods.iter().map(method).collect::<String>());
        format!(r#"<md:KeyDescriptor use="{usage}">{info}{methods}</md:KeyDescriptor>"#)
    };
    let signing = keys.signing.iter().map(move |key| descriptor("signing", key, &[]));
    let encryption = keys.encryption.iter();
    signing
        .chain(encryption.map(move |key| descriptor("encryption", &key.certificate, &key.methods)))
}

fn endpoints(name: &str, endpoints: &[Endpoint]) -> impl Iterator<Item = String> {
    endpoints.iter().map(move |endpoint| {
        // An attribute, because other software might pick a second endpoint and be refused there.
        let backchannel = endpoint.backchannel.as_ref().map_or_else(String::new, |url| {
            let (namespace, url) = (ns::PORTIQUE, escape(url.as_str()));
            format!(r#" xmlns:portique="{namespace}" portique:Backchannel="{url}""#)
        });
        format!(
            r#"<md:{name} Binding="{}" Location="{}"{}{backchannel}/>"#,
            endpoint.binding.uri(),
            escape(&endpoint.location),
            attribute("ResponseLocation", endpoint.response_location.as_deref()),
        )
    })
}
