//! Finds the sessions that a LogoutRequest names (Interops §2.4).
//!
//! A request names them twice, by NameID and by SessionIndex. When the two disagree it is refused,
//! because `Success` would leave open a session that one of them names.

use super::partner::Role;
use crate::{
    broker::{
        context::RequestContext,
        refusal::{Code, Refusal},
        session,
    },
    model::{EARLIER_SIGN_INS, Handle, NameId, PartnerId, SamlSession, Session, Upstream},
    protocol::saml::{LogoutRequest, name_id},
};

/// Gives the ids of the sessions to end. Finding none is no error: they may have ended already.
pub async fn named_by(
    ctx: &RequestContext,
    request: &LogoutRequest,
    sender: &PartnerId,
    role: Role,
) -> Result<Vec<String>, Refusal> {
    let refuse = |why| Code::InvalidMessage.because(format_args!("{sender}: {why}"));
    let mut unmatched = request.session_indexes.clone();
    let (mut named, mut same_transient_name, mut may_be_meant) = (Vec::new(), Vec::new(), false);
    for id in ctx.sessions().find(Handle::Subject(sender, &request.name_id.value)).await? {
        let Some(session) = ctx.sessions().get(&id).await? else { continue };
        let mut shared = shared_with(sender, role, &session);
        shared.retain(|(name, _)| name.value == request.name_id.value);
        if shared.iter().any(|(name, _)| has_other_qualifiers(&request.name_id, name)) {
            let request_id = &ctx.id;
            tracing::info!(request_id, partner = %sender, "a logout's NameID has another Format or qualifier, and is matched by its value");
        }
        unmatched.retain(|asked| shared.iter().all(|(_, index)| *index != Some(asked)));
        if shared.iter().any(|(_, index)| covers(request, *index)) {
            named.push(id);
        } else if shared.iter().any(|(name, _)| name.is_transient()) {
            may_be_meant |= session.ended.is_none();
            same_transient_name.push(id);
        } else if let Some((name, _)) = shared.first() {
            // Under a lasting NameID, the index may be that of another session, which has ended.
            let is_lasting = role == Role::Idp || has_lasting_format(name);
            may_be_meant |= session.ended.is_none()
                && (!is_lasting || has_dropped_indexes(sender, role, &session));
        }
    }
    if named.is_empty() && may_be_meant {
        return Err(refuse("the SessionIndex is not that of the NameID's session"));
    }
    for index in &unmatched {
        for id in ctx.sessions().find(Handle::Sid(sender, index)).await? {
            if named.contains(&id) {
                continue;
            }
            let Some(session) = session::live(ctx, &id).await? else { continue };
            // With no NameID at sign-in, the index alone names the session.
            let is_nameless = (shared_with(sender, role, &session).iter())
                .any(|(name, its)| name_id::is_substitute(name) && *its == Some(index.as_str()));
            if !is_nameless {
                return Err(refuse("the NameID is not that of the SessionIndex's session"));
            }
            named.push(id);
        }
    }
    named.extend(same_transient_name);
    Ok(named)
}

/// The NameIDs and indexes under which the sender knows this session.
fn shared_with<'a>(sender: &PartnerId, role: Role, session: &'a Session) -> Vec<SamlSession<'a>> {
    match role {
        Role::Idp => (session.participants.iter())
            .filter(|participant| participant.partner.as_ref() == Some(sender))
            .filter_map(|participant| participant.link.saml_session())
            .collect(),
        Role::Sp => session
            .upstreams()
            .filter(|upstream| upstream.partner == *sender)
            .filter_map(Upstream::saml_session)
            .collect(),
    }
}

/// A request with no index is for every session of its NameID, and so is a session with none.
fn covers(request: &LogoutRequest, index: Option<&str>) -> bool {
    let asked = &request.session_indexes;
    asked.is_empty() || index.is_none_or(|index| asked.iter().any(|asked| asked == index))
}

fn has_other_qualifiers(asked: &NameId, known: &NameId) -> bool {
    let differ = |asked: &Option<String>, known: &Option<String>| {
        asked.is_some() && known.is_some() && asked != known
    };
    differ(&asked.format, &known.format)
        || differ(&asked.name_qualifier, &known.name_qualifier)
        || differ(&asked.sp_name_qualifier, &known.sp_name_qualifier)
}

fn has_lasting_format(name: &NameId) -> bool {
    name.format.as_deref().is_some_and(|format| !format.ends_with(":unspecified"))
}

/// Whether the session may once have had an index that it no longer lists.
fn has_dropped_indexes(sender: &PartnerId, role: Role, session: &Session) -> bool {
    match role {
        Role::Idp => session.unconfirmed.iter().any(|dropped| dropped.partner == *sender),
        Role::Sp => session.earlier.len() == EARLIER_SIGN_INS,
    }
}
