//! SAML toward publishers (GAR §4.4.3.1) and sphere members (Interops §3.5, §3.6).

use super::login_for;
use crate::{
    broker::{
        Outcome, Step, Visit,
        access::Pass,
        keepalive,
        refusal::{Code, Refusal},
        request::{Delivery, Login, Request, SamlReply, Target},
        saml::{Party, Role},
        sign_on::moved_resource,
    },
    model::{
        Attributes, Link, NameId, NameIdPolicy, Operator, Participant, PlatformProtocol, Session,
    },
    pki::random,
    protocol::saml::{
        self, AuthnRequest, Binding, Heading, Inbound, NewAssertion, Signature, Signer, Status,
        dialect, name_id, response,
    },
    rules::resource_choice::{Address, Clues, choose},
    trace::{Event, Kind},
};

/// What is said of a person in one assertion.
struct Statement {
    /// The SessionIndex too.
    id: String,
    name_id: NameId,
    /// The resource or service that it is for.
    target: String,
    attributes: Attributes,
    encrypt: bool,
}

impl Visit {
    /// An AuthnRequest, which came to `path`.
    pub async fn saml_login(&self, message: Inbound, path: &str) -> Outcome {
        // Until the sender and its ACS are certain, errors go to the user and not to it.
        let party = self.party(&self.sender(Role::Idp, message.claimed_issuer())?).await?;
        let sp = party.sp()?;
        let must_sign = party.rules.always_signs_requests || sp.authn_requests_signed;
        let signature = if must_sign { Signature::Required } else { Signature::Optional };
        let message =
            message.verify(&party.metadata.trust(), signature).map_err(|e| party.fault(e))?;
        let asked = AuthnRequest::read(&message);
        let acs = asked.as_ref().map_or_else(|_| sp.default_acs(), |asked| sp.acs_for(asked));
        let acs = acs.ok_or_else(|| {
            Code::UnregisteredAddress.because(format_args!("{} has no such ACS", party.id))
        })?;
        let mut reply = SamlReply {
            partner: party.id.clone(),
            acs: acs.to_owned(),
            in_response_to: message.id(),
            relay_state: message.relay_state().map(str::to_owned),
            subject: asked.as_ref().ok().and_then(|asked| asked.subject.clone().map(Box::new)),
        };

        let service = asked.as_ref().ok().and_then(|asked| asked.audience.clone());
        let (service, destination) = (service.as_deref(), self.address(path));
        let checked = party
            .rules
            .check_relay_state(message.relay_state())
            .inspect_err(|_| reply.relay_state = None);
        let checked = checked
            .and(asked)
            .and_then(|asked| asked.check(&self.expected(&party, &destination)).map(|()| asked));
        let asked = match checked {
            Ok(asked) => asked,
            Err(error) => {
                return self
                    .reject(&party, service, &reply, &error.status(), party.fault(error))
                    .await;
            }
        };
        let request = match self.neutral_request(&party, &asked, &reply) {
            Ok(request) => request,
            Err(refusal) => {
                return self.reject(&party, service, &reply, &Status::REQUESTER, refusal).await;
            }
        };
        let stale_at = asked.header.replay_until(&self.expected(&party, &destination));
        match self.refuse_replay(&party.id, &asked.header.id, stale_at).await {
            Ok(()) if message.binding() == Binding::Post => self.sign_on_after_post(request).await,
            Ok(()) => self.sign_on(request).await,
            Err(refusal) if refusal.code.is_our_fault() => Err(refusal),
            Err(refusal) => self.reject(&party, service, &reply, &Status::REQUESTER, refusal).await,
        }
    }

    /// Auth020.
    pub(in crate::broker) async fn issue_assertion(
        &self,
        pass: &Pass<'_>,
        reply: &SamlReply,
    ) -> Outcome {
        if reply.partner != pass.resource.partner() {
            return Err(moved_resource());
        }
        let party = self.party(&reply.partner).await?;
        let wants_encryption =
            matches!(pass.platform.protocol, PlatformProtocol::Saml { encrypt: true, .. });
        let statement = Statement {
            id: saml::new_id(),
            name_id: self.name_id(
                &party,
                name_id::TRANSIENT,
                self.session_alias(&pass.session.id, &party.id),
            ),
            target: pass.resource.id.clone(),
            attributes: self.attributes_with_token(pass).await?,
            encrypt: wants_encryption && !party.sp()?.keys.encryption.is_empty(),
        };
        let link = statement.link();
        let released = self.release_event(&pass.member.key, pass.resource, &statement.attributes);
        let released = released.vi_id(&statement.id);
        let form = self.respond(&party, reply, pass.session, statement).await?;
        self.issue_to_resource(pass, link, released).await.map(|()| form)
    }

    /// Interops §3.6.1.
    pub(in crate::broker) async fn issue_vi(
        &self,
        session: &Session,
        audience: &str,
        reply: &SamlReply,
    ) -> Outcome {
        let party = self.party(&reply.partner).await?;
        let (operator, service) = party
            .operator
            .and_then(|operator| Some((operator, operator.service(audience)?)))
            .ok_or_else(|| Code::UnknownService.because("the service has left the convention"))?;
        let mut attributes = self.vi_attributes(session, &service.release, audience).await?;
        if operator.keepalive_token {
            attributes
                .insert(keepalive::ATTRIBUTE.to_owned(), vec![self.keepalive_url(&session.id)]);
        }
        let statement = Statement {
            id: saml::new_id(),
            name_id: self.member_name_id(&party, operator, session).await?,
            target: audience.to_owned(),
            attributes,
            encrypt: operator.encrypt,
        };
        let participant = Participant {
            id: random::hex(8),
            partner: Some(party.id.clone()),
            target: audience.to_owned(),
            school: None,
            revoked: false,
            link: statement.link(),
        };
        let issued = (self.event(Kind::ViIssued).user(&session.identity.person).partner(&party.id))
            .service(audience)
            .vi_id(&statement.id)
            .issuer(self.entity_id(Role::Idp))
            .attributes(statement.attributes.keys());
        let form = self.respond(&party, reply, session, statement).await?;
        self.issue(session, participant, issued).await.map(|()| form)
    }

    pub(in crate::broker) async fn decline_saml(
        &self,
        reply: &SamlReply,
        code: Code,
        passive: bool,
    ) -> Outcome {
        let status = match code {
            Code::NoSession if passive => Status::NO_PASSIVE,
            Code::NoSession | Code::AuthenticationFailed | Code::UnknownPerson => {
                Status::AUTHN_FAILED
            }
            Code::AuthnContextNotMet => Status::NO_AUTHN_CONTEXT,
            code if code.http_status() == 403 => Status::REQUEST_DENIED,
            _ => Status::RESPONDER,
        };
        self.error_response(&self.party(&reply.partner).await?, reply, &status).await
    }

    fn neutral_request(
        &self,
        party: &Party,
        asked: &AuthnRequest,
        reply: &SamlReply,
    ) -> Result<Request, Refusal> {
        let unknown =
            |what: &str| Code::UnknownService.because(format_args!("{}: {what}", party.id));
        let services = party.operator.map_or(&[][..], |operator| &operator.services);
        let service = match party.rules.target {
            dialect::Target::FirstService => services.first(),
            dialect::Target::RequestAudience => {
                services.iter().find(|service| Some(&service.audience) == asked.audience.as_ref())
            }
            dialect::Target::RelayStateOrIssuer => {
                let clues = Clues {
                    platform: Some(party.id.name()),
                    address: reply.relay_state.as_deref().map(Address::RelayState),
                    issuer: Some(party.entity_id),
                    ..Clues::default()
                };
                let resource = choose(self.policies(), &clues).map_err(|why| {
                    unknown(&format!("neither RelayState nor Issuer names its resource: {why}"))
                })?;
                let delivery = Delivery::Saml(reply.clone());
                return Ok(Request {
                    login: login_for(self.platform_of(resource)?, asked.is_passive),
                    force: asked.force_authn,
                    authn_context: asked.authn_context.clone(),
                    ..Request::new(Target::Resource { id: resource.id.clone(), delivery })
                });
            }
        };
        let audience = service
            .ok_or_else(|| unknown("the Audience is not in its convention"))?
            .audience
            .clone();
        Ok(Request {
            login: if asked.is_passive { Login::Never } else { Login::Allowed },
            force: asked.force_authn,
            authn_context: asked.authn_context.clone(),
            ..Request::new(Target::Service { audience, reply: reply.clone() })
        })
    }

    async fn member_name_id(
        &self,
        party: &Party<'_>,
        operator: &Operator,
        session: &Session,
    ) -> Result<NameId, Refusal> {
        let (format, value) = match &operator.name_id {
            NameIdPolicy::Transient => {
                (name_id::TRANSIENT, self.session_alias(&session.id, &party.id))
            }
            NameIdPolicy::Persistent => (
                name_id::PERSISTENT,
                self.pseudonym(&session.identity.person, &party.id.to_string()),
            ),
            NameIdPolicy::Attribute(name) => {
                let mut known =
                    self.known_of(session, std::slice::from_ref(name), party.entity_id).await?;
                let [key] = <[String; 1]>::try_from(known.remove(name).unwrap_or_default())
                    .map_err(|_| {
                        Code::NotAuthorised
                            .because(format_args!("the federation key {name} has no single value"))
                    })?;
                (name_id::UNSPECIFIED, key)
            }
        };
        Ok(self.name_id(party, format, value))
    }

    fn name_id(&self, party: &Party, format: &str, value: String) -> NameId {
        NameId {
            value,
            format: Some(format.to_owned()),
            name_qualifier: Some(self.entity_id(Role::Idp).to_owned()),
            sp_name_qualifier: Some(party.entity_id.to_owned()),
        }
    }

    async fn respond(
        &self,
        party: &Party<'_>,
        reply: &SamlReply,
        session: &Session,
        statement: Statement,
    ) -> Outcome {
        if reply.subject.as_ref().is_some_and(|wanted| !is_same_name(wanted, &statement.name_id)) {
            return Err(
                Code::AuthenticationFailed.because("the request's Subject is another person")
            );
        }
        let (sp, rules, lifetimes) = (party.sp()?, party.rules, &self.settings().lifetimes);
        let key =
            || sp.keys.encryption.first().cloned().ok_or_else(|| party.lacks("encryption key"));
        let encrypt_for = statement.encrypt.then(key).transpose()?;
        let audience = match rules.audience {
            dialect::Audience::EntityId => party.entity_id.to_owned(),
            dialect::Audience::Service => statement.target.clone(),
        };
        let recipient = match rules.recipient {
            dialect::Recipient::AcsUrl => reply.acs.clone(),
            dialect::Recipient::EntityId => party.entity_id.to_owned(),
        };
        let lifetime = party.operator.and_then(|operator| operator.assertion_lifetime);
        let (lifetime, skew) = (lifetime.unwrap_or(lifetimes.assertion), lifetimes.clock_skew);
        let (issuer, now, reply) = (self.entity_id(Role::Idp).to_owned(), self.now, reply.clone());
        let (authn_instant, method) =
            (session.identity.authenticated_at, session.identity.method.clone());
        let (ends_at, sign_assertion) = (session.ends_at, sp.want_assertions_signed);

        self.sign_for(party, move |signer| {
            let assertion = NewAssertion {
                id: &statement.id,
                in_response_to: reply.in_response_to.as_deref(),
                name_id: &statement.name_id,
                audience: &audience,
                recipient: &recipient,
                lifetime,
                skew,
                authn_instant,
                authn_class: Some(&method),
                session_not_on_or_after: Some(ends_at),
                attributes: &statement.attributes,
                attribute_names: rules.attribute_names,
                signer: sign_assertion.then_some(Signer { ..*signer }),
                encrypt_for: encrypt_for.as_ref(),
            };
            let heading = Heading { issuer: &issuer, destination: &reply.acs, now };
            let response = response::success(&heading, &assertion)?;
            response.post(reply.relay_state.as_deref(), signer).map(Step::from)
        })
        .await
    }

    /// Interops §3.5.2: a faulty request from a known sender gets a signed error.
    async fn reject(
        &self,
        party: &Party<'_>,
        service: Option<&str>,
        reply: &SamlReply,
        status: &Status,
        refusal: Refusal,
    ) -> Outcome {
        self.log(&refusal);
        let event = match party.operator {
            Some(_) => self.event(Kind::ViIssued).issuer(self.entity_id(Role::Idp)),
            None => self.event(Kind::Refusal),
        };
        let event = service.into_iter().fold(event, Event::service);
        self.trace_anyway(event.partner(&party.id).failed(&refusal));
        self.error_response(party, reply, status).await
    }

    async fn error_response(
        &self,
        party: &Party<'_>,
        reply: &SamlReply,
        status: &Status,
    ) -> Outcome {
        let heading = self.heading(Role::Idp, &reply.acs);
        let response = response::error(&heading, reply.in_response_to.as_deref(), status);
        self.carry(party, Binding::Post, response, reply.relay_state.clone()).await
    }
}

impl Statement {
    fn link(&self) -> Link {
        Link::Saml { name_id: self.name_id.clone(), session_index: self.id.clone() }
    }
}

/// A request may leave out the format and the qualifiers, but may not give others.
fn is_same_name(wanted: &NameId, ours: &NameId) -> bool {
    let agrees = |wanted: &Option<String>, ours| wanted.is_none() || wanted == ours;
    wanted.value == ours.value
        && (agrees(&wanted.format, &ours.format)
            || wanted.format.as_deref() == Some(name_id::UNSPECIFIED))
        && agrees(&wanted.name_qualifier, &ours.name_qualifier)
        && agrees(&wanted.sp_name_qualifier, &ours.sp_name_qualifier)
}
