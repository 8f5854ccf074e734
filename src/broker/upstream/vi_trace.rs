//! The trace of each VI that an authentication operator is said to have sent (Interops §4.2).

use parking_lot::Mutex;

use crate::{
    broker::{Role, Visit, refusal::Refusal},
    model::{PartnerId, Time},
    protocol::saml::{Assertion, Inbound},
    trace::{Event, Kind},
};

/// Anyone can post a faulty VI, so the trace keeps only this much of one, and this many an hour.
const FAULTY_VI_BYTES: usize = 16 << 10;
const FAULTY_VIS_AN_HOUR: u32 = 100;

/// The hour, and how many faulty VIs have come in it.
#[derive(Default)]
pub struct FaultyVis(Mutex<(i64, u32)>);

impl Visit {
    /// What a message says of itself, noted first because its checks consume it.
    pub(super) fn claimed_vi(&self, sender: &PartnerId, message: &Inbound) -> Event {
        let event = self.event(Kind::ViVerified).partner(sender).issuer(sender.name());
        let event = message.claimed_assertion_id().into_iter().fold(event, Event::vi_id);
        let xml = message.xml();
        event.vi(xml.split_at(xml.floor_char_boundary(FAULTY_VI_BYTES)).0)
    }

    /// Kept whole, and followed by its assertion in clear if that came encrypted.
    pub(super) fn trace_accepted_vi(&self, claimed: Event, vi: &Assertion) -> Result<(), Refusal> {
        let xml = match &vi.decrypted_xml {
            Some(clear) => format!("{}\n{clear}", vi.xml),
            None => vi.xml.clone(),
        };
        self.trace(claimed.vi_id(&vi.id).service(&vi.audience).vi(xml))
    }

    pub(super) fn trace_faulty_vi(&self, claimed: Event, refusal: &Refusal) {
        let is_kept = self.broker.faulty_vis.count_one(self.now) <= FAULTY_VIS_AN_HOUR;
        let event = if is_kept { claimed } else { claimed.without_vi() };
        self.trace_anyway(event.failed(refusal));
    }

    /// For a VI that is refused before any check, as one is whose login has ended.
    pub(super) fn trace_unread_vi(&self, message: &Inbound, refusal: &Refusal) {
        let sender = self.sender(Role::Sp, message.claimed_issuer());
        if let Ok(sender @ PartnerId::Operator(_)) = sender {
            self.trace_faulty_vi(self.claimed_vi(&sender, message), refusal);
        }
    }
}

impl FaultyVis {
    /// Gives the hour's total.
    fn count_one(&self, now: Time) -> u32 {
        let (hour, count) = &mut *self.0.lock();
        if *hour != now.timestamp() / 3600 {
            (*hour, *count) = (now.timestamp() / 3600, 0);
        }
        *count = count.saturating_add(1);
        *count
    }
}
