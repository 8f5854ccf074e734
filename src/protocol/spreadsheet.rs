//! Writes rows of CSV that are safe to open in a spreadsheet.

use std::borrow::Cow;

/// Writes one row, with the `;` that French spreadsheets expect.
pub fn row<'a>(cells: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(cells.into_iter().map(cell)).join(";") + "\n"
}

/// Quotes a text only if it needs it. One that would run as a formula gets a leading apostrophe.
fn cell(text: &str) -> Cow<'_, str> {
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
    let text: Cow<'_, str> = if is_formula { format!("'{text}").into() } else { text.into() };
    if text.contains([';', ',', '"', '\t', '\r', '\n']) {
        return format!("\"{}\"", text.replace('"', "\"\"")).into();
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_stays_text() {
        let row = super::row(["plain", "a;b", "=1+1", " @x", "say \"no\"", ""]);
        assert_eq!(row, "plain;\"a;b\";'=1+1;' @x;\"say \"\"no\"\"\";\n");
    }
}
