//! What a flow tells the browser to do, as plain data. `web/pages` turns a view into HTML.

use serde::{Deserialize, Serialize};

use super::refusal::Refusal;
use crate::model::School;

/// The result of a flow. A refusal becomes the error page.
pub type Outcome = Result<Step, Refusal>;

/// What the browser does next.
#[derive(Debug)]
pub enum Step {
    Redirect(String),
    Show(View),
}

/// The content of one of our pages.
#[derive(Clone, Debug)]
pub enum View {
    /// The appliance's front page: what this is, and where to go.
    Home {
        signed_in: bool,
        /// The link to choose another authentication operator.
        choice_url: Option<String>,
    },
    /// A form that submits itself, or by a button without JavaScript.
    AutoPost {
        action: String,
        fields: Fields,
    },
    /// Asks the user for their authentication operator (Interops §2.2.2), and posts `operator`.
    ChooseOperator {
        form: Form,
        operators: Vec<Choice>,
        /// The user had named an operator that cannot serve here.
        after_unusable: bool,
    },
    /// The WAYF of a member, which has no schools. Links on with `provider`.
    ChooseProvider {
        form: Form,
        providers: Vec<Choice>,
    },
    /// The WAYF's first step. Searches by GET with `q`, and links on with `school` (a UAI) or
    /// `provider`. With `format=json` a search answers with the matches alone.
    ChooseSchool {
        form: Form,
        query: String,
        schools: Vec<School>,
        more: bool,
        providers: Vec<Choice>,
    },
    /// The WAYF's second step. Links on with `profil`, `ELV` or `AGT`. In an academy, each
    /// profile's guichet is named: the pupils', then the staff's.
    ChooseProfile {
        form: Form,
        school: School,
        guichets: Option<(String, String)>,
    },
    /// The services that the inter-site transfer leads to (Interops §2.3.2.1). Values are links.
    Portal {
        services: Vec<Choice>,
    },
    /// Logs out of every member at once, each in a frame. Goes on to `next` when all have
    /// come back to us, or after `seconds`.
    LogoutFrames {
        frames: Vec<Choice>,
        next: String,
        seconds: u64,
    },
    /// What a logout frame shows when its member has answered.
    LogoutFrameDone,
    /// Goes on to `next` by itself. Showing a page resets the browser's count of redirects.
    LogoutPause {
        next: String,
    },
    LoggedOut(LogoutResult),
}

/// The names and values of a form's fields.
pub type Fields = Vec<(&'static str, String)>;

/// The address that takes the user's choice, and the hidden fields to send with it.
#[derive(Clone, Debug)]
pub struct Form {
    pub action: String,
    pub hidden: Fields,
}

/// One item of a list that the user chooses from.
#[derive(Clone, Debug)]
pub struct Choice {
    pub value: String,
    pub name: String,
}

/// What a logout achieved, which its last page shows.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LogoutResult {
    /// The names of the services that confirmed.
    pub confirmed: Vec<String>,
    /// Those that did not: the page says to close the browser.
    pub unconfirmed: Vec<String>,
    /// The identity providers where the user is still signed in (GAR §6.7).
    pub still_open_at: Option<String>,
    /// The browser had no session that we know of, so nobody could be asked to log out.
    #[serde(default)]
    pub no_session: bool,
    /// A registered address that the page links to.
    pub next: Option<String>,
    /// The link to choose another authentication operator.
    #[serde(default)]
    pub choice_url: Option<String>,
}

impl LogoutResult {
    pub fn add_open_provider(&mut self, name: &str) {
        match &mut self.still_open_at {
            Some(names) if names.split(", ").any(|other| other == name) => {}
            Some(names) => names.extend([", ", name]),
            None => self.still_open_at = Some(name.to_owned()),
        }
    }

    /// Adds a service's answer. One that was told several times must have confirmed each time.
    pub fn add(&mut self, service: String, confirmed: bool) {
        if self.unconfirmed.contains(&service) {
            return;
        }
        self.confirmed.retain(|other| *other != service);
        if confirmed { &mut self.confirmed } else { &mut self.unconfirmed }.push(service);
    }
}
