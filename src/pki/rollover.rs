//! Replaces the signing key in three steps, so that no sign-on fails.

use std::{fmt, path::Path, sync::Arc};

use super::{
    Certificate, Error, KeyPair, Time,
    files::{CURRENT, Folder, HISTORY, NEXT, PREVIOUS, RETIRED},
};

/// A step of a key rollover. Partners must fetch our metadata between one step and the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Step {
    /// Make the next key, and list it beside the current one.
    Publish,
    /// Sign with the new key. The old one stays listed.
    Switch,
    /// Stop listing the old key.
    Retire,
}

/// The signing keys, old and new.
#[derive(Debug)]
pub struct KeyRing {
    pub current: Arc<KeyPair>,
    pub next: Option<Arc<KeyPair>>,
    pub previous: Option<Arc<KeyPair>>,
    /// The last retired key. It still decrypts, for partners with old metadata.
    pub retired: Option<Arc<KeyPair>>,
    /// The certificates of all former keys, which verify old traces.
    pub history: Vec<Certificate>,
}

/// Takes the next step of the rollover and returns it. If `asked` names another step, it is
/// refused. A new key has `bits` bits, or as many as the current one.
pub fn rotate(
    dir: &Path,
    asked: Option<Step>,
    bits: Option<usize>,
    now: Time,
) -> Result<Step, Error> {
    let folder = Folder::to_change(dir)?;
    let ring = KeyRing::load(&folder)?;
    let due = ring.step_due();
    if let Some(asked) = asked.filter(|asked| *asked != due) {
        return Err(Error::invalid(format!("cannot {asked} now: the next step is to {due}")));
    }
    let current = ring.current.certificate();
    match due {
        Step::Publish => {
            let name = current.subject().strip_prefix("CN=").unwrap_or("Portique");
            let next = KeyPair::generate(bits.unwrap_or(current.key_bits()), name, now)?;
            folder.write_private(NEXT, &next.pem())?;
        }
        // Rename last, so that an interrupted step can simply be taken again.
        Step::Switch => {
            let older = ring.history.iter().filter(|old| *old != current);
            let history: String = older.chain([current]).map(Certificate::pem).collect();
            folder.write_public(HISTORY, &history)?;
            folder.write_private(PREVIOUS, &ring.current.pem())?;
            folder.rename(NEXT, CURRENT)?;
        }
        Step::Retire => folder.rename(PREVIOUS, RETIRED)?,
    }
    Ok(due)
}

impl KeyRing {
    /// Reads the current signing key, and any others that a rollover has left in the folder.
    pub fn load(folder: &Folder) -> Result<Self, Error> {
        let pair = |text: &[u8]| KeyPair::from_pem(text).map(Arc::new);
        let current = folder.read(CURRENT, pair)?;
        let history = folder.read_if_present(HISTORY, |text| Certificate::all_from_pem(text))?;
        Ok(Self {
            next: folder.read_if_present(NEXT, pair)?,
            // They are equal after a switch that was cut short.
            previous: (folder.read_if_present(PREVIOUS, pair)?)
                .filter(|previous| previous.certificate() != current.certificate()),
            retired: folder.read_if_present(RETIRED, pair)?,
            history: history.unwrap_or_default(),
            current,
        })
    }

    /// The next step of the rollover.
    pub fn step_due(&self) -> Step {
        match (&self.previous, &self.next) {
            (Some(_), _) => Step::Retire,
            (None, Some(_)) => Step::Switch,
            (None, None) => Step::Publish,
        }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Publish => "publish",
            Self::Switch => "switch",
            Self::Retire => "retire",
        })
    }
}
