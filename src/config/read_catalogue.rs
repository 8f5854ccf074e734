//! The keys of a `[[resource]]` that describe it to ENTs.

use super::{
    table::Table,
    values::{self, Parsed, invalid},
};
use crate::model::{Catalogue, Concept, Presentation};

pub fn catalogue(table: &mut Table<'_>) -> Catalogue {
    Catalogue {
        publisher: table.get("publisher", values::company_id),
        publisher_name: table.get("publisher_name", values::title),
        presentation: table.get("presentation", presentation),
        thumbnail: table.get("thumbnail", values::web_url),
        levels: table.each("levels", concept),
        subjects: table.each("subjects", concept),
        teaching_types: table.each("teaching_types", concept),
        document_types: table.each("document_types", concept),
        is_unlisted: table.flag("listed") == Some(false),
    }
}

fn concept(table: &mut Table<'_>) -> Option<Concept> {
    let uri = table.get("uri", values::uri);
    Some(Concept { uri, name: table.require("name", values::title)? })
}

fn presentation(text: &str) -> Parsed<Presentation> {
    let code = text.trim().to_ascii_uppercase();
    if code.len() != 3 || !code.bytes().all(|byte| byte.is_ascii_uppercase()) {
        return invalid("is not a code of three letters", "use MAN, MUL, DIC, DOC, ACC or PRO");
    }
    Ok(Presentation { code })
}
