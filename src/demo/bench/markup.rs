//! Lays XML out for reading. It uses no parser, because a message that is not well formed is the
//! one that a publisher most needs to see.

use super::mask;

/// Deeper elements are not indented further.
const DEEPEST: usize = 12;

/// Puts each element on its own line, and masks its text according to its name.
pub fn indent(xml: &str) -> String {
    let (mut out, mut depth, mut name, mut was_open) = (String::new(), 0_usize, "", false);
    for piece in xml.split('<').skip(1) {
        if let Some(section) = piece.strip_prefix("![CDATA[") {
            let text = section.split_once("]]>").map_or(section, |(text, _)| text);
            out += &format!("<![CDATA[{}]]>", mask::value(name, text));
            continue;
        }
        let (tag, text) = piece.split_once('>').map_or((piece, None), |(a, b)| (a, Some(b)));
        let closes = tag.starts_with('/');
        let opens = !tag.starts_with(['/', '?', '!']) && !tag.ends_with('/');
        depth = depth.saturating_sub(closes.into());
        if !(out.is_empty() || closes && was_open) {
            out += &format!("\n{}", "  ".repeat(depth.min(DEEPEST)));
        }
        if opens {
            depth += 1;
            name = name_of_text(tag).unwrap_or(name);
        }
        was_open = opens;
        out += &format!("<{tag}");
        out.extend(text.map(|text| format!(">{}", mask::value(name, text.trim()))));
    }
    out
}

/// Lists the hidden fields of one of our pages, such as the one that posts a SAML Response.
pub fn hidden_fields(html: &str) -> Vec<(String, String)> {
    let field = |input: &str| Some((attribute(input, "name")?, attribute(input, "value")?));
    html.split(r#"<input type="hidden""#).skip(1).filter_map(field).collect()
}

/// The address that one of our pages posts its form to.
pub fn form_action(html: &str) -> Option<String> {
    attribute(html.split_once("<form")?.1, "action")
}

/// A SAML attribute has its name in `Name`. Its values have none, and keep that of their parent.
fn name_of_text(tag: &str) -> Option<&str> {
    match tag.split_whitespace().next()?.rsplit(':').next()? {
        "AttributeValue" => None,
        "Attribute" => tag.split_once("Name=\"")?.1.split('"').next(),
        name => Some(name),
    }
}

fn attribute(markup: &str, name: &str) -> Option<String> {
    let escaped = markup.split_once(&format!(" {name}=\""))?.1.split('"').next()?;
    Some(quick_xml::escape::unescape(escaped).ok()?.into_owned())
}
