//! Checks the structure of `src/` by reading it: no circle of imports between files, the table of
//! layers, and a broker that names no protocol.
//!
//! Each path in non-test code is followed through re-exports to the file that defines the item.
//! A `mod` declaration or a `pub use` is not an import, so a `mod.rs` may list its files freely.
//! A method call leaves no path in the source, and is therefore not seen.

#![allow(clippy::indexing_slicing, clippy::unwrap_used, clippy::panic)]

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

#[test]
fn no_files_import_each_other_in_a_circle() {
    assert_none(&Sources::of_this_crate().circles());
}

#[test]
fn each_module_uses_only_the_layers_below_it() {
    assert_none(&Sources::of_this_crate().layer_violations());
}

#[test]
fn the_broker_names_no_protocol() {
    assert_none(&Sources::of_this_crate().protocol_names_in_broker());
}

fn assert_none(violations: &[String]) {
    assert!(violations.is_empty(), "\n{}\n", violations.join("\n"));
}

const PROTOCOLS: [&str; 3] = ["saml", "cas", "oidc"];

/// The modules below the broker.
const LOWER_LAYERS: &str =
    "model pki priority rate_limit rules protocol store config import trace metadata";

/// The table of layers: what a top-level module may use besides itself. `None` if it is unknown.
fn may_use(module: &str) -> Option<String> {
    let base = "model pki priority rate_limit rules protocol store";
    let adapters = "broker endpoint admin saml_common discovery downstream upstream";
    Some(match module {
        "model" | "pki" | "priority" => String::new(),
        "rate_limit" | "rules" | "store" => "model".into(),
        "protocol" => "model pki".into(),
        "config" | "import" | "trace" => base.into(),
        "metadata" => format!("{base} config import trace"),
        "broker" => LOWER_LAYERS.replace("protocol", "protocol::params protocol::base64"),
        "endpoint" | "admin" => format!("{LOWER_LAYERS} broker"),
        "saml_common" | "discovery" => format!("{LOWER_LAYERS} broker endpoint"),
        "downstream" | "upstream" => format!("{LOWER_LAYERS} broker endpoint saml_common"),
        "web" => format!("{LOWER_LAYERS} {adapters}"),
        "install" | "daemon" => format!("{LOWER_LAYERS} {adapters} web"),
        "demo" => format!("{LOWER_LAYERS} {adapters} web install daemon"),
        "cli" => format!("{LOWER_LAYERS} {adapters} web install daemon demo"),
        _ => return None,
    })
}

/// A path such as `store::sessions`, one name at a time. The crate's root is the empty path.
type ModulePath = Vec<String>;

/// The non-test modules of a crate.
#[derive(Default)]
struct Sources {
    modules: BTreeMap<ModulePath, Module>,
}

#[derive(Default)]
struct Module {
    /// Relative to `src/`. An inline module has the file of its parent.
    file: String,
    /// The names of the items that it defines.
    items: BTreeSet<String>,
    uses: Vec<Use>,
    /// The paths that its code writes out, such as `crate::model::Time`.
    inline_paths: Vec<Vec<String>>,
    identifiers: BTreeSet<String>,
}

/// One leaf of a `use` declaration.
struct Use {
    path: Vec<String>,
    /// The name that it brings into scope, or `*`.
    name: String,
    is_reexport: bool,
}

/// What a path leads to.
enum Target {
    Module(ModulePath),
    /// An item that this module defines.
    ItemOf(ModulePath),
}

impl Sources {
    fn of_this_crate() -> Self {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        Self::read(&|file| fs::read_to_string(src.join(file)).ok())
    }

    /// Reads `lib.rs` and the modules that it declares, at any depth.
    fn read(read_file: &dyn Fn(&str) -> Option<String>) -> Self {
        let mut sources = Self::default();
        sources.add(&[], "lib.rs", &tokenize(&read_file("lib.rs").unwrap()), read_file);
        sources
    }

    fn add(
        &mut self,
        path: &[String],
        file: &str,
        tokens: &[String],
        read_file: &dyn Fn(&str) -> Option<String>,
    ) {
        let mut module = Module { file: file.into(), ..Module::default() };
        let token = |at: usize| tokens.get(at).map_or("", String::as_str);
        let (mut at, mut depth) = (0, 0);
        while at < tokens.len() {
            let start = at;
            match token(at) {
                "#" if is_test_attribute(&tokens[at..]) => {
                    at = end_of_item(tokens, at);
                    continue;
                }
                "mod" => {
                    let child = [path, &[token(at + 1).to_owned()]].concat();
                    at = end_of_item(tokens, at);
                    if token(start + 2) == "{" {
                        self.add(&child, file, &tokens[start + 3..at - 1], read_file);
                    } else {
                        let (file, text) = [".rs", "/mod.rs"]
                            .map(|ending| child.join("/") + ending)
                            .into_iter()
                            .find_map(|file| read_file(&file).map(|text| (file, text)))
                            .unwrap_or_else(|| panic!("no file holds {}", child.join("::")));
                        self.add(&child, &file, &tokenize(&text), read_file);
                    }
                }
                "use" if token(at + 1) != "<" => {
                    let is_reexport = at > 0 && matches!(token(at - 1), "pub" | ")");
                    at += 1;
                    read_use_tree(tokens, &mut at, Vec::new(), is_reexport, &mut module.uses);
                }
                "struct" | "enum" | "trait" | "type" | "fn" | "const" | "static" if depth == 0 => {
                    module.items.insert(token(at + 1).into());
                    at += 1;
                }
                // The path in `pub(in crate::store)` is a visibility, not an import.
                "pub" if token(at + 1) == "(" && token(at + 2) == "in" => {
                    at += tokens[at..].iter().position(|it| it == ")").unwrap();
                }
                word if is_identifier(word) => {
                    let mut names = vec![word.to_owned()];
                    while token(at + 1) == "::" && is_identifier(token(at + 2)) {
                        at += 2;
                        names.push(token(at).into());
                    }
                    at += 1;
                    let is_reexported = |it: &Use| it.is_reexport && it.name == word;
                    if names.len() > 1
                        || module.uses.iter().any(is_reexported)
                            && word.starts_with(char::is_uppercase)
                    {
                        module.inline_paths.push(names);
                    }
                }
                other => {
                    depth += i32::from(other == "{") - i32::from(other == "}");
                    at += 1;
                }
            }
            let end = if token(start) == "mod" { start + 2 } else { at };
            module
                .identifiers
                .extend(tokens[start..end].iter().filter(|it| is_identifier(it)).cloned());
        }
        self.modules.insert(path.to_vec(), module);
    }

    /// Follows a path as it is written in the module `from`. `None` if it leaves the crate.
    /// `visiting` holds the look-ups in progress, since two glob imports may lead to each other.
    fn resolve(
        &self,
        from: &[String],
        path: &[String],
        visiting: &mut Vec<ModulePath>,
    ) -> Option<Target> {
        let mut current = from.to_vec();
        for name in path {
            match name.as_str() {
                "crate" => current.clear(),
                "super" => _ = current.pop(),
                "self" => {}
                _ => match self.look_up(&current, name, visiting)? {
                    Target::Module(module) => current = module,
                    item @ Target::ItemOf(_) => return Some(item),
                },
            }
        }
        Some(Target::Module(current))
    }

    fn look_up(
        &self,
        within: &[String],
        name: &str,
        visiting: &mut Vec<ModulePath>,
    ) -> Option<Target> {
        let module = &self.modules[within];
        let child = [within, &[name.to_owned()]].concat();
        if self.modules.contains_key(&child) {
            return Some(Target::Module(child));
        }
        if module.items.contains(name) {
            return Some(Target::ItemOf(within.to_vec()));
        }
        if visiting.contains(&child) {
            return None;
        }
        visiting.push(child);
        let found = match module.uses.iter().find(|it| it.name == name) {
            Some(named) => self.resolve(within, &named.path, visiting),
            None => module.uses.iter().filter(|it| it.name == "*").find_map(|glob| {
                self.resolve(within, &[&glob.path[..], &[name.to_owned()]].concat(), visiting)
            }),
        };
        visiting.pop();
        found
    }

    /// Every pair of a module and another module that it uses.
    fn imports(&self, with_reexports: bool) -> BTreeSet<(&ModulePath, ModulePath)> {
        let mut imports = BTreeSet::new();
        for (from, module) in &self.modules {
            let uses = module.uses.iter().filter(|it| with_reexports || !it.is_reexport);
            let mut paths: Vec<_> = uses.map(|it| it.path.clone()).collect();
            paths.extend(module.inline_paths.iter().cloned());
            // A glob imports whichever of its names the module goes on to write.
            for glob in module.uses.iter().filter(|it| it.name == "*" && !it.is_reexport) {
                let names = module.identifiers.difference(&module.items);
                let names = names.filter(|it| !matches!(it.as_str(), "crate" | "super" | "self"));
                paths.extend(names.map(|it| [&glob.path[..], std::slice::from_ref(it)].concat()));
            }
            for path in paths {
                match self.resolve(from, &path, &mut Vec::new()) {
                    // Naming a module uses nothing yet: the paths that start with it do.
                    Some(Target::Module(_)) if !with_reexports => {}
                    Some(Target::Module(to) | Target::ItemOf(to)) => _ = imports.insert((from, to)),
                    None => {}
                }
            }
        }
        imports
    }

    /// The shortest circle through each file that is in one.
    fn circles(&self) -> Vec<String> {
        let mut graph = BTreeMap::<&str, BTreeSet<&str>>::new();
        for (from, to) in self.imports(false) {
            let (from, to) = (&self.modules[from].file, &self.modules[&to].file);
            if from != to {
                graph.entry(from).or_default().insert(to);
            }
        }
        let mut circles = BTreeSet::new();
        for mut circle in graph.keys().filter_map(|file| shortest_circle(&graph, file)) {
            let first = (0..circle.len()).min_by_key(|at| circle[*at]).unwrap();
            circle.rotate_left(first);
            circles.insert(format!("{} -> {}", circle.join(" -> "), circle[0]));
        }
        circles.into_iter().collect()
    }

    fn layer_violations(&self) -> Vec<String> {
        let top_level = self.modules.keys().filter(|path| path.len() == 1);
        let unknown = top_level.filter(|path| may_use(&path[0]).is_none());
        let mut violations: Vec<_> =
            unknown.map(|path| format!("{} is not in the table of layers", path[0])).collect();
        for (from, to) in self.imports(true) {
            if !self.is_allowed(from, &to) {
                let (from, to) = (&self.modules[from].file, &self.modules[&to].file);
                violations.push(format!("{from} may not use {to}"));
            }
        }
        violations
    }

    fn is_allowed(&self, from: &[String], to: &[String]) -> bool {
        let (Some(layer), Some(used)) = (from.first(), to.first()) else { return true };
        if layer == used {
            let (from, to) = (self.protocol_folder(from), self.protocol_folder(to));
            return from.is_none() || to.is_none() || from == to;
        }
        let to = to.join("::") + "::";
        may_use(layer).is_none_or(|allowed| {
            allowed.split_whitespace().any(|it| to.starts_with(&format!("{it}::")))
        })
    }

    /// The adapter that a module is part of: a folder in `downstream/` or `upstream/`, or a file
    /// there that has a protocol's name. The other files there are shared by the adapters.
    fn protocol_folder<'a>(&self, path: &'a [String]) -> Option<&'a str> {
        let [layer, name, ..] = path else { return None };
        let is_folder =
            self.modules.values().any(|it| it.file.starts_with(&format!("{layer}/{name}/")));
        let is_adapter = is_folder || name == "forward_auth" || PROTOCOLS.contains(&name.as_str());
        (matches!(layer.as_str(), "downstream" | "upstream") && is_adapter).then_some(name)
    }

    fn protocol_names_in_broker(&self) -> Vec<String> {
        let in_broker =
            self.modules.iter().filter(|(path, _)| path.first().is_some_and(|it| it == "broker"));
        in_broker
            .flat_map(|(_, module)| {
                let names = module.identifiers.iter().filter(|it| names_a_protocol(it));
                names.map(|name| format!("{} names a protocol: {name}", module.file))
            })
            .collect()
    }
}

/// Searches breadth first for a way from `start` back to itself.
fn shortest_circle<'a>(
    graph: &BTreeMap<&'a str, BTreeSet<&'a str>>,
    start: &'a str,
) -> Option<Vec<&'a str>> {
    let mut ways = std::collections::VecDeque::from([vec![start]]);
    let mut seen = BTreeSet::new();
    while let Some(way) = ways.pop_front() {
        for &next in graph.get(way[way.len() - 1]).into_iter().flatten() {
            if next == start {
                return Some(way);
            }
            if seen.insert(next) {
                ways.push_back([&way[..], &[next]].concat());
            }
        }
    }
    None
}

/// True for `CasTicket`, `CASTicket` and `to_saml2`, but not for `lowercase` or `broadcast`.
fn names_a_protocol(identifier: &str) -> bool {
    let letters: Vec<char> = identifier.chars().collect();
    let mut words = String::new();
    for (at, letter) in letters.iter().enumerate() {
        let follows_lower = at > 0 && letters[at - 1].is_lowercase();
        let precedes_lower = letters.get(at + 1).is_some_and(|it| it.is_lowercase());
        if letter.is_uppercase() && (follows_lower || precedes_lower) {
            words.push('_');
        }
        words.push(letter.to_ascii_lowercase());
    }
    // Only "cas" also occurs within ordinary words.
    let is_within = |name: &&str| *name != "cas" && identifier.to_lowercase().contains(name);
    PROTOCOLS.iter().any(is_within)
        || words.split(|it: char| !it.is_alphabetic()).any(|it| it == "cas")
}

/// Reads what follows `use`, or one branch between its braces.
fn read_use_tree(
    tokens: &[String],
    at: &mut usize,
    mut path: Vec<String>,
    is_reexport: bool,
    uses: &mut Vec<Use>,
) {
    let mut alias = None;
    while !matches!(tokens[*at].as_str(), "," | "}" | ";") {
        *at += 1;
        match tokens[*at - 1].as_str() {
            "::" => {}
            "self" if !path.is_empty() => {}
            "*" => alias = Some("*".to_owned()),
            "as" => (alias, *at) = (Some(tokens[*at].clone()), *at + 1),
            "{" => {
                while tokens[*at] != "}" {
                    read_use_tree(tokens, at, path.clone(), is_reexport, uses);
                    *at += usize::from(tokens[*at] == ",");
                }
                *at += 1;
                return;
            }
            name => path.push(name.into()),
        }
    }
    let name = alias.unwrap_or_else(|| path[path.len() - 1].clone());
    uses.push(Use { path, name, is_reexport });
}

fn is_test_attribute(tokens: &[String]) -> bool {
    let attribute: String = tokens.iter().take(16).map(String::as_str).collect();
    ["#[cfg(test)]", "#[cfg(any(test,fuzzing))]", "#[cfg(all(test,"]
        .iter()
        .any(|it| attribute.starts_with(it))
}

/// The position after the item, statement, field or match arm that starts at `start`.
fn end_of_item(tokens: &[String], start: usize) -> usize {
    let (mut depth, mut is_item) = (0, false);
    for (at, token) in tokens.iter().enumerate().skip(start) {
        match token.as_str() {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" if depth == 0 => return at,
            "}" if depth == 1 => return at + 1,
            ")" | "]" | "}" => depth -= 1,
            // In these, a comma may separate generic parameters.
            "fn" | "impl" | "struct" | "enum" | "trait" | "type" | "const" | "static" | "let" => {
                is_item = true
            }
            ";" if depth == 0 => return at + 1,
            "," if depth == 0 && !is_item => return at + 1,
            _ => {}
        }
    }
    tokens.len()
}

fn is_identifier(token: &str) -> bool {
    token.starts_with(|it: char| it.is_alphabetic() || it == '_')
}

/// Splits Rust into words and punctuation. Comments, strings and characters are left out.
fn tokenize(text: &str) -> Vec<String> {
    let text: Vec<char> = text.chars().collect();
    let is_at = |at: usize, wanted: &str| {
        wanted.chars().enumerate().all(|(n, it)| text.get(at + n) == Some(&it))
    };
    let after = |from: usize, end: &str| {
        (from..text.len()).find(|at| is_at(*at, end)).map_or(text.len(), |at| at + end.len())
    };
    let (mut tokens, mut at) = (Vec::new(), 0);
    while let Some(&first) = text.get(at) {
        if is_at(at, "//") {
            at = after(at, "\n");
        } else if is_at(at, "/*") {
            at = after(at + 2, "*/");
        } else if first == '"' {
            at += 1;
            while text[at] != '"' {
                at += if text[at] == '\\' { 2 } else { 1 };
            }
            at += 1;
        } else if is_at(at, "'\\") {
            at = after(at + 3, "'");
        } else if first == '\'' && is_at(at + 2, "'") {
            at += 3;
        } else if first.is_alphanumeric() || first == '_' {
            let word: String =
                text[at..].iter().take_while(|it| it.is_alphanumeric() || **it == '_').collect();
            at += word.chars().count();
            let hashes = text[at..].iter().take_while(|it| **it == '#').count();
            if matches!(word.as_str(), "r" | "br" | "cr") && is_at(at + hashes, "\"") {
                at = after(at + hashes + 1, &format!("\"{}", "#".repeat(hashes)));
            } else {
                tokens.push(word);
            }
        } else if is_at(at, "::") {
            tokens.push("::".into());
            at += 2;
        } else {
            tokens.extend((!first.is_whitespace()).then(|| first.to_string()));
            at += 1;
        }
    }
    tokens
}

/// Shows on small made-up crates that each check can fail.
mod checker {
    use super::*;

    /// A crate of these files. Each parent gets the `mod` declarations that it needs.
    fn sources(files: &[(&str, &str)]) -> Sources {
        let mut texts = BTreeMap::<String, String>::new();
        for (file, text) in files {
            *texts.entry((*file).into()).or_default() += text;
            let names: Vec<_> =
                file.trim_end_matches(".rs").trim_end_matches("/mod").split('/').collect();
            for (depth, name) in names.iter().enumerate() {
                let parent =
                    if depth == 0 { "lib.rs".into() } else { names[..depth].join("/") + "/mod.rs" };
                *texts.entry(parent).or_default() += &format!("\nmod {name};");
            }
        }
        Sources::read(&|file| texts.get(file).cloned())
    }

    #[test]
    fn a_circle_is_found_through_reexports_aliases_globs_and_inline_paths() {
        for uses_b in [
            "use super::{B as Other};",
            "use crate::model::{b::{self}}; fn f(_: b::B) {}",
            "use super::*; fn f(_: B) {}",
            "fn f() { super::B::new(); }",
            "#[cfg(test)] use std::{fs}; fn f<'a>(_: &'a crate::model::B) { '\"'; }",
        ] {
            let found = sources(&[
                ("model/mod.rs", "pub use a::*; pub use self::b::B;"),
                ("model/a.rs", &format!("pub struct A; {uses_b}")),
                ("model/b.rs", "use crate::model::A; pub struct B;"),
            ]);
            assert_eq!(found.circles(), ["model/a.rs -> model/b.rs -> model/a.rs"], "{uses_b}");
        }
    }

    #[test]
    fn a_reexport_closes_a_circle_only_where_it_is_also_used() {
        let circles = |code: &str| {
            let parent = format!("pub use a::A; pub struct Error; {code}");
            sources(&[("pki/mod.rs", &parent), ("pki/a.rs", "use super::Error; pub struct A;")])
                .circles()
        };
        assert_none(&circles(""));
        assert_eq!(circles("fn f(_: A) {}"), ["pki/a.rs -> pki/mod.rs -> pki/a.rs"]);
    }

    #[test]
    fn tests_comments_and_strings_are_ignored() {
        let code = r##"// crate::web::Saml
            /* crate::web::Saml */
            const A: [&str; 2] = ["\" crate::web::Saml", r#"" crate::web::Saml"#];
            #[cfg(test)] fn f<A, B>() { crate::web::Saml; }
            #[cfg(test)] mod tests { use crate::web::Saml; }"##;
        let found = sources(&[("broker.rs", code), ("web.rs", "pub struct Saml;")]);
        assert_none(&found.layer_violations());
        assert_none(&found.protocol_names_in_broker());
    }

    #[test]
    fn the_table_of_layers_is_enforced() {
        for (from, to, is_allowed) in [
            ("rules", "model", true),
            ("model", "rules", false),
            ("broker", "protocol/params", true),
            ("broker", "protocol/xml", false),
            ("downstream/cas/a", "upstream/cas/a", false),
            ("downstream/cas/a", "downstream/oidc/a", false),
            ("downstream/cas/a", "downstream/cas/b", true),
            ("upstream/saml/a", "upstream/connector", true),
            ("cli", "demo", true),
            ("demo", "cli", false),
        ] {
            let code = format!("use crate::{}::Item;", to.replace('/', "::"));
            let (from, to) = (format!("{from}.rs"), format!("{to}.rs"));
            let found = sources(&[(&from, &code), (&to, "pub struct Item;")]).layer_violations();
            assert_eq!(
                found,
                Vec::from_iter((!is_allowed).then(|| format!("{from} may not use {to}")))
            );
        }
    }

    #[test]
    fn an_unknown_module_is_refused() {
        let found = sources(&[("utils.rs", "")]).layer_violations();
        assert_eq!(found, ["utils is not in the table of layers"]);
    }

    #[test]
    fn a_protocol_is_found_within_an_identifier() {
        let count = |name: &str| {
            sources(&[("broker/a.rs", &format!("fn {name}() {{}}"))])
                .protocol_names_in_broker()
                .len()
        };
        assert_eq!(
            ["to_saml2", "CasTicket", "CASTicket", "isCas", "OIDC_PATH", "cas3"].map(count),
            [1; 6]
        );
        assert_eq!(["to_lowercase", "broadcast", "Case", "CASCADE"].map(count), [0; 4]);
    }
}
