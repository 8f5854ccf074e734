//! Finds the distributor that calls a service.

use super::error::ServiceError;
use crate::{
    broker::context::{Channel, RequestContext},
    model::PartnerId,
};

/// The id of the distributor that the client certificate names.
pub fn distributor(ctx: &RequestContext) -> Result<&str, ServiceError> {
    match &ctx.channel {
        Channel::Mutual(PartnerId::Distributor(id)) => Ok(id),
        _ => Err(ServiceError::forbidden("this service needs a distributor's client certificate")),
    }
}
