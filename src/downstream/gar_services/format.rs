//! The choice between XML and JSON, and the replies in each.

use std::fmt::Display;

use serde_json::Value;

use crate::{
    endpoint::{HttpRequest, Reply},
    protocol::xml::escape,
};

pub const XML_TYPE: &str = "application/xml; charset=utf-8";

/// The order of an object's keys in XML, where JSON has none.
const KEY_ORDER: [&str; 8] =
    ["code", "uri", "nom", "distributeurCom", "nomDistributeurCom", "Code", "Message", "Resource"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Xml,
    Json,
}

impl Format {
    /// The format that `Accept` names first, if it names one.
    pub fn asked(request: &HttpRequest) -> Option<Self> {
        let accepted = request.header("accept")?.to_ascii_lowercase();
        let named = [(Self::Xml, "xml"), (Self::Json, "json")].into_iter();
        let found = named.filter_map(|(format, name)| Some((format, accepted.find(name)?)));
        found.min_by_key(|(_, position)| *position).map(|(format, _)| format)
    }
}

pub fn xml_document(root: impl Display) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\" standalone=\"yes\"?>\n{root}\n")
}

pub fn xml_reply(root: impl Display) -> Reply {
    Reply::new(XML_TYPE, xml_document(root))
}

/// Writes an element that holds these fields, in their order.
pub fn xml_record(name: &str, fields: &[(&str, Value)]) -> String {
    let children: String = fields.iter().map(|(name, value)| xml_element(name, value)).collect();
    format!("<{name}>{children}</{name}>\n")
}

/// Writes a value as an element. An array repeats the element, and null leaves it out.
pub fn xml_element(name: &str, value: &Value) -> String {
    let content = match value {
        Value::Null => return String::new(),
        Value::Array(items) => return items.iter().map(|item| xml_element(name, item)).collect(),
        Value::Object(children) => {
            let mut children = Vec::from_iter(children);
            children.sort_by_key(|(key, _)| KEY_ORDER.iter().position(|known| known == key));
            children.into_iter().map(|(name, value)| xml_element(name, value)).collect()
        }
        Value::String(text) => escape(text).into_owned(),
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    };
    format!("<{name}>{content}</{name}>")
}
