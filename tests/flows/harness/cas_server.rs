//! A simulated CAS server, which is an organism's own provider.

use std::{collections::HashMap, sync::Arc};

use parking_lot::Mutex;

use super::{browser::Page, setup::Setup, stub::Stub};
use crate::{pki::random, protocol::params::with_params};

/// Validates each ticket once, and only for the exact service that it was issued to.
pub struct CasServer {
    pub stub: Stub,
    tickets: Arc<Mutex<HashMap<String, CasTicket>>>,
}

/// A ticket that the server has issued.
#[derive(Clone)]
pub struct CasTicket {
    pub id: String,
    pub service: String,
    /// The body that its validation gets.
    answer: String,
}

impl CasServer {
    /// The path at which tickets are validated.
    pub const VALIDATE: &str = "/cas/p3/serviceValidate";

    /// The answer for the user `agent-1`.
    pub const SUCCESS: &str = "<cas:serviceResponse xmlns:cas='http://www.yale.edu/tp/cas'>
        <cas:authenticationSuccess><cas:user> agent-1 </cas:user><cas:attributes>
          <cas:sn>Lefèvre</cas:sn><cas:mail>agent@organisme.example</cas:mail>
          <cas:groups>autre</cas:groups><cas:groups>National_ens</cas:groups>
        </cas:attributes></cas:authenticationSuccess></cas:serviceResponse>";

    /// Starts a server and declares it. `terms` are further keys of its policy.
    pub async fn join(setup: &mut Setup, id: &str, terms: &str) -> Self {
        let server = Self { stub: Stub::start(id).await, tickets: Arc::default() };
        let tickets = server.tickets.clone();
        server.stub.on(Self::VALIDATE, move |seen| {
            let id = seen.params.get("ticket").unwrap_or_default();
            let answer = match tickets.lock().remove(id) {
                Some(it) if seen.params.get("service") == Some(it.service.as_str()) => it.answer,
                Some(_) => Self::failure("INVALID_SERVICE", id),
                None => Self::failure("INVALID_TICKET", id),
            };
            (200, answer)
        });
        setup.policies(&format!(
            "[[identity_provider]]
             id = '{id}'\nkind = 'organism'\nprotocol = 'cas'\nserver = '{}/cas'
             claims = {{ NOM = 'sn', PRO = 'groups' }}\n{terms}",
            server.stub.origin
        ));
        server
    }

    /// Writes a failure. It quotes the ticket, as real servers do.
    pub fn failure(code: &str, ticket: &str) -> String {
        format!(
            "<serviceResponse xmlns='http://www.yale.edu/tp/cas'><authenticationFailure \
             code='{code}'>{ticket} is refused</authenticationFailure></serviceResponse>"
        )
    }

    /// Issues a ticket to a browser at the login page. Its validation will get `answer`.
    #[track_caller]
    pub fn issue(&self, asked: &Page, answer: &str) -> CasTicket {
        assert_eq!(asked.place(), self.stub.url("/cas/login"), "{}", asked.error());
        let id = format!("ST-{}", random::hex(16));
        let answer = answer.replace("{ticket}", &id);
        let ticket = CasTicket { id, service: asked.need("service"), answer };
        self.tickets.lock().insert(ticket.id.clone(), ticket.clone());
        ticket
    }
}

impl CasTicket {
    /// The address to which the server sends the browser.
    pub fn url(&self) -> String {
        with_params(&self.service, &[("ticket", &self.id)])
    }

    /// Writes the logout notice for this ticket.
    pub fn notice(&self) -> String {
        format!(
            "<samlp:LogoutRequest xmlns:samlp='urn:oasis:names:tc:SAML:2.0:protocol' ID='LR-1' \
             Version='2.0' IssueInstant='2026-09-01T08:00:00Z'>\
             <saml:NameID xmlns:saml='urn:oasis:names:tc:SAML:2.0:assertion'>agent-1</saml:NameID>\
             <samlp:SessionIndex>{}</samlp:SessionIndex></samlp:LogoutRequest>",
            self.id
        )
    }
}
