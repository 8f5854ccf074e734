//! The details of a failed request that an error page shows.

use crate::model::Time;

/// The details that the user is asked to give to support (GAR §3.3.14.1).
#[derive(Clone, Copy, Debug)]
pub struct Incident<'a> {
    pub time: Time,
    pub user_agent: &'a str,
    pub request_id: &'a str,
}
