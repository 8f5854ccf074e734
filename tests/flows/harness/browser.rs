//! A browser without scripts, which still submits the forms that submit themselves.

use std::{cell::RefCell, net::SocketAddr, sync::Arc};

use cookie::{Cookie, SameSite};
use http::HeaderMap;
use parking_lot::Mutex;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::Url;

use super::text::between;
use crate::protocol::params::Params;

/// The most redirects that real browsers follow.
const MAX_STEPS: usize = 20;

thread_local!(static SHARED: RefCell<Option<reqwest::Client>> = const { RefCell::new(None) });

/// A test browser that connects only to `*.localhost`, and stops without a request at any other
/// address. A new one, which has no cookies, also plays a partner's server.
pub struct Browser {
    client: reqwest::Client,
    jar: Mutex<Vec<StoredCookie>>,
    /// A journey ends without a request at any address that does not start with this.
    within: String,
}

#[derive(Clone, Debug)]
pub struct Form {
    pub action: String,
    pub fields: Vec<(String, String)>,
    /// Whether it is posted from another site's page, which withholds `SameSite=Lax` cookies.
    pub cross_site: bool,
}

/// Where a journey ended, and how the browser got there.
#[derive(Clone, Debug)]
pub struct Page {
    pub url: Url,
    /// What was posted to `url`.
    pub posted: Option<Form>,
    /// 0 when the browser stopped before asking.
    pub status: u16,
    pub headers: HeaderMap,
    pub body: String,
    /// Every address of the journey, `url` last.
    pub trail: Vec<Url>,
}

#[derive(Clone)]
struct StoredCookie {
    cookie: Cookie<'static>,
    /// The host, or the domain after a dot.
    scope: String,
}

struct Loopback;

impl Browser {
    pub fn new() -> Self {
        if let Some(client) = SHARED.with_borrow(Clone::clone) {
            return Self { client, jar: Mutex::default(), within: String::new() };
        }
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let tls = rustls::ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(rustls::RootCertStore::empty());
        Self::with_tls(tls.with_no_client_auth())
    }

    pub fn with_tls(tls: rustls::ClientConfig) -> Self {
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .redirect(reqwest::redirect::Policy::none())
            .user_agent("Navigateur/1.0 <test>")
            .no_proxy()
            .dns_resolver(Loopback);
        Self { client: client.build().unwrap(), jar: Mutex::default(), within: String::new() }
    }

    /// From now on, the new browsers of this thread share one new pool of connections.
    pub fn share_connections() {
        SHARED.set(None);
        SHARED.set(Some(Self::new().client));
    }

    /// A browser whose journeys stop short of any other site.
    pub fn within(origin: &str) -> Self {
        Self { within: origin.into(), ..Self::new() }
    }

    /// Another browser, holding this one's cookies as they are now.
    pub fn copy(&self) -> Self {
        let jar = Mutex::new(self.jar.lock().clone());
        Self { client: self.client.clone(), jar, within: self.within.clone() }
    }

    pub async fn get(&self, url: &str) -> Page {
        self.follow(Page::ahead(url, None), None).await
    }

    pub async fn submit(&self, form: &Form) -> Page {
        self.follow(Page::ahead(&form.action, Some(form.clone())), None).await
    }

    /// Stops short of the first address that starts with `stop`. [`Self::go_on`] carries on.
    pub async fn submit_until(&self, form: &Form, stop: &str) -> Page {
        self.follow(Page::ahead(&form.action, Some(form.clone())), Some(stop)).await
    }

    /// Sends the page's request, either again or for the first time if the browser stopped before
    /// it.
    pub async fn go_on(&self, page: &Page) -> Page {
        self.follow(Page::ahead(page.url.as_str(), page.posted.clone()), None).await
    }

    /// One GET, with these headers, following nothing.
    pub async fn fetch(&self, url: &str, headers: &[(&str, &str)]) -> Page {
        self.send(Page::ahead(url, None), headers, None).await
    }

    /// One request with this method and no body, following nothing.
    pub async fn ask(&self, method: http::Method, url: &str, headers: &[(&str, &str)]) -> Page {
        let page = Page::ahead(url, None);
        self.exchange(self.client.request(method, page.url.clone()), page, headers).await
    }

    /// One POST of a form, following nothing.
    pub async fn post(&self, url: &str, headers: &[(&str, &str)], fields: &[(&str, &str)]) -> Page {
        let form = Form { cross_site: false, ..Form::new(url, fields) };
        self.send(Page::ahead(url, Some(form)), headers, None).await
    }

    pub async fn post_xml(&self, url: &str, xml: &str) -> Page {
        self.send(Page::ahead(url, None), &[("content-type", "text/xml")], Some(xml)).await
    }

    /// One request of a partner's server, with any method and a body.
    pub async fn call(&self, method: &str, url: &str, accept: &str, body: &str) -> Page {
        let page = Page::ahead(url, None);
        let request = self.client.request(method.parse().unwrap(), page.url.clone());
        let response = request.header("accept", accept).body(body.to_owned()).send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        Page { status, headers, body: response.text().await.unwrap(), ..page }
    }

    pub fn cookie(&self, name: &str) -> Option<Cookie<'static>> {
        self.jar.lock().iter().map(|stored| &stored.cookie).find(|it| it.name() == name).cloned()
    }

    /// Stores a cookie as a `Set-Cookie` header from `url` would.
    pub fn set_cookie(&self, url: &str, header: &str) {
        let host = Url::parse(url).unwrap().host_str().unwrap().to_owned();
        let cookie = Cookie::parse(header.to_owned()).unwrap();
        let scope = cookie.domain().map_or(host.clone(), |domain| format!(".{domain}"));
        let (mut jar, new) = (self.jar.lock(), StoredCookie { cookie, scope });
        if new.reaches(&host) {
            jar.retain(|old| (old.cookie.name(), &old.scope) != (new.cookie.name(), &new.scope));
            jar.extend(new.cookie.max_age().is_none_or(|age| age.is_positive()).then_some(new));
        }
    }

    async fn follow(&self, mut page: Page, stop: Option<&str>) -> Page {
        for _ in 0..MAX_STEPS {
            let stopped = stop.is_some_and(|stop| page.url.as_str().starts_with(stop));
            if stopped || !is_local(&page.url) || !page.url.as_str().starts_with(&self.within) {
                return page;
            }
            page = self.send(page, &[], None).await;
            let Some(next) = page.next() else { return page };
            page = Page { trail: [page.trail, next.trail].concat(), ..next };
        }
        panic!("too many redirects: {:#?}", page.trail)
    }

    async fn send(&self, page: Page, headers: &[(&str, &str)], body: Option<&str>) -> Page {
        let request = match (&page.posted, body) {
            (Some(form), _) => self.client.post(page.url.clone()).form(&form.fields),
            (None, Some(body)) => self.client.post(page.url.clone()).body(body.to_owned()),
            (None, None) => self.client.get(page.url.clone()),
        };
        self.exchange(request, page, headers).await
    }

    async fn exchange(
        &self,
        mut request: reqwest::RequestBuilder,
        page: Page,
        headers: &[(&str, &str)],
    ) -> Page {
        assert!(is_local(&page.url), "{} is not one of the test's servers", page.url);
        let cookies = self.cookies_for(&page);
        let cookies = (!cookies.is_empty()).then_some(("cookie", cookies.as_str()));
        for (name, value) in headers.iter().copied().chain(cookies) {
            request = request.header(name, value.as_bytes());
        }
        let response = request.send().await.unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        for cookie in headers.get_all("set-cookie") {
            self.set_cookie(page.url.as_str(), cookie.to_str().unwrap());
        }
        let body = String::from_utf8_lossy(&response.bytes().await.unwrap()).into_owned();
        Page { status, headers, body, ..page }
    }

    fn cookies_for(&self, page: &Page) -> String {
        let cross_site = page.posted.as_ref().is_some_and(|form| form.cross_site);
        let jar = self.jar.lock();
        let sent = jar.iter().filter(|stored| {
            stored.reaches(page.url.host_str().unwrap())
                && (!cross_site || stored.cookie.same_site() == Some(SameSite::None))
        });
        Vec::from_iter(sent.map(|stored| stored.cookie.stripped().to_string())).join("; ")
    }
}

impl Form {
    /// Makes a form that is posted from a partner's page.
    pub fn new(action: &str, fields: &[(&str, &str)]) -> Self {
        let fields = fields.iter().map(|&(name, value)| (name.into(), value.into())).collect();
        Self { action: action.into(), fields, cross_site: true }
    }

    pub fn with(mut self, name: &str, value: &str) -> Self {
        self.fields.retain(|(other, _)| other != name);
        self.fields.push((name.into(), value.into()));
        self
    }
}

impl Page {
    /// The address without its query.
    pub fn place(&self) -> &str {
        self.url.as_str().split('?').next().unwrap()
    }

    /// Reads a parameter from the query, or else from what was posted.
    pub fn param(&self, name: &str) -> Option<String> {
        let mut posted = self.posted.iter().flat_map(|form| &form.fields);
        (Params::parse(self.url.query().unwrap_or_default()).owned(name))
            .or_else(|| posted.find(|(other, _)| other == name).map(|(_, value)| value.clone()))
    }

    #[track_caller]
    pub fn need(&self, name: &str) -> String {
        match self.param(name) {
            Some(value) => value,
            None => panic!("no {name} at {}: {}\n{}", self.url, self.error(), super::logs::read()),
        }
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }

    /// The code on our error page, or `none`.
    pub fn error(&self) -> &str {
        between(&self.body, "data-code=\"", "\"").unwrap_or("none")
    }

    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.body).expect(&self.body)
    }

    /// The address of the first link whose markup holds `text`.
    #[track_caller]
    pub fn link(&self, text: &str) -> String {
        let mut links = self.body.split("<a ").skip(1).filter_map(|rest| rest.split("</a>").next());
        let link = links.find(|link| unescape(link).contains(text)).expect(&self.body);
        self.url.join(&unescape(between(link, "href=\"", "\"").unwrap())).unwrap().into()
    }

    /// The first form, with its hidden fields.
    #[track_caller]
    pub fn form(&self) -> Form {
        let form = between(&self.body, "<form ", "</form>").expect(&self.body);
        let value = |tag, name| unescape(between(tag, &format!(" {name}=\""), "\"").unwrap());
        let hidden = form.split("<input type=\"hidden\"").skip(1);
        let action = self.url.join(&value(form, "action")).unwrap();
        Form {
            cross_site: site(&action) != site(&self.url),
            action: action.into(),
            fields: hidden.map(|input| (value(input, "name"), value(input, "value"))).collect(),
        }
    }

    fn ahead(url: &str, posted: Option<Form>) -> Self {
        let url = Url::parse(url).unwrap();
        let (headers, body) = Default::default();
        Self { trail: vec![url.clone()], url, posted, status: 0, headers, body }
    }

    fn next(&self) -> Option<Self> {
        if let (302 | 303, Some(location)) = (self.status, self.header("location")) {
            return Some(Self::ahead(self.url.join(location).unwrap().as_str(), None));
        }
        let form = self.body.contains(".submit").then(|| self.form())?;
        Some(Self::ahead(&form.action.clone(), Some(form)))
    }
}

impl StoredCookie {
    fn reaches(&self, host: &str) -> bool {
        host == self.scope
            || (self.scope.starts_with('.') && format!(".{host}").ends_with(&self.scope))
    }
}

impl Resolve for Loopback {
    fn resolve(&self, _: Name) -> Resolving {
        let address = SocketAddr::from(([127, 0, 0, 1], 0));
        Box::pin(async move { Ok(Box::new(std::iter::once(address)) as Addrs) })
    }
}

fn is_local(url: &Url) -> bool {
    url.scheme().starts_with("http")
        && url.domain().is_some_and(|host| host.ends_with(".localhost"))
}

fn site(url: &Url) -> Vec<&str> {
    url.host_str().unwrap_or_default().rsplit('.').take(2).collect()
}

fn unescape(html: &str) -> String {
    quick_xml::escape::unescape(html).unwrap().into_owned()
}
