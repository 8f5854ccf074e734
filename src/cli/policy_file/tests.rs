use toml::Value;

use super::{Editor, Selector};

const FILE: &str = r#"# Our conventions.

# About A.
[[operator]]
entity_id = 'a'
name = """
[[operator]]
# Not a comment."""
tls_hosts = [
  "a#1", # the first
]   # Checked in May.
#allow_sha1 = true

[[application]]
audience = "ours"

[[ operator . service ]]
audience = "a1"
[operator.service.pagm]
LIRE = ["*"]

[[operator]]
entity_id = "b"
"#;

fn operator(editor: &Editor, id: &str) -> usize {
    editor.find(&Selector { table: "operator", key: "entity_id", value: id.into() }).unwrap()
}

#[test]
fn a_table_goes_with_those_below_it_and_nothing_else() {
    let mut editor = Editor::parse(FILE).unwrap();
    assert_eq!(editor.to_string(), FILE);
    editor.remove(operator(&editor, "a"));
    let left = "# Our conventions.\n\n[[application]]\naudience = \"ours\"\n\n\
        [[operator]]\nentity_id = \"b\"\n";
    assert_eq!(editor.to_string(), left);
}

#[test]
fn a_key_changes_in_place_and_keeps_its_remark() {
    let mut editor = Editor::parse(FILE).unwrap();
    let a = operator(&editor, "a");
    editor.set(a, "tls_hosts", &Value::from(vec!["b"]), "# Unused.").unwrap();
    editor.set(a, "encrypt", &Value::from(true), "# New.").unwrap();
    let changed = "tls_hosts = [\"b\"]  # Checked in May.\n# New.\nencrypt = true\n#allow_sha1";
    assert!(editor.to_string().contains(changed), "{editor}");
    editor.unset(a, "encrypt", "# New.");
    assert!(editor.to_string().contains("May.\n#allow_sha1"), "{editor}");
}

#[test]
fn a_new_table_belongs_to_its_parent() {
    let mut editor = Editor::parse(FILE).unwrap();
    editor.add(Some(operator(&editor, "a")), "\n[[operator.service]]\naudience = 'a2'").unwrap();
    let parsed: toml::Table = editor.to_string().parse().unwrap();
    let services = &parsed["operator"][0]["service"];
    assert!(services[0]["pagm"].get("LIRE").is_some());
    assert_eq!(services[1]["audience"].as_str(), Some("a2"));
}
