//! Navigates a parsed XML document.

use std::{collections::BTreeMap, iter};

use uppsala::NodeId;

use super::{Document, attribute};

/// An element of a [`Document`].
#[derive(Clone, Copy)]
pub struct Element<'d> {
    document: &'d Document,
    node: NodeId,
}

impl Document {
    pub fn root(&self) -> Element<'_> {
        Element::new(self, self.root)
    }
}

impl<'d> Element<'d> {
    fn new(document: &'d Document, node: NodeId) -> Self {
        Self { document, node }
    }

    /// The element's name without its prefix.
    pub fn name(self) -> &'d str {
        self.data().map_or("", |data| &data.name.local_name)
    }

    /// The element's namespace, which is empty if it has none.
    pub fn namespace(self) -> &'d str {
        self.data().and_then(|data| data.name.namespace_uri.as_deref()).unwrap_or_default()
    }

    /// Whether the element has this namespace and name.
    pub fn is(self, namespace: &str, name: &str) -> bool {
        self.name() == name && self.namespace() == namespace
    }

    /// The value of one of [`Self::attributes`].
    pub fn attribute(self, name: &str) -> Option<&'d str> {
        self.attributes().find_map(|(found, value)| (found == name).then_some(value))
    }

    /// The attributes that have no prefix, trimmed. A blank one counts as absent.
    pub fn attributes(self) -> impl Iterator<Item = (&'d str, &'d str)> {
        (self.data().into_iter().flat_map(|data| &data.attributes))
            .filter(|attribute| attribute.name.prefix.is_none())
            .map(|attribute| (&*attribute.name.local_name, attribute.value.trim_ascii()))
            .filter(|(_, value)| !value.is_empty())
    }

    /// An attribute as other libraries see it in the tree: not trimmed, and the first under any
    /// prefix.
    pub fn raw_attribute(self, name: &str) -> Option<&'d str> {
        self.data()?.get_attribute(name)
    }

    /// Its own `xml:lang`.
    pub fn language(self) -> Option<&'d str> {
        self.data()?.get_attribute_ns(uppsala::namespace::XML_NAMESPACE, "lang")
    }

    /// All the text inside, trimmed. A comment does not cut it short.
    pub fn text(self) -> String {
        self.document.tree().text_content_deep(self.node).trim_ascii().to_owned()
    }

    /// The first child of that name.
    pub fn child(self, namespace: &str, name: &str) -> Option<Self> {
        self.children().find(|child| child.is(namespace, name))
    }

    pub fn children_named(self, namespace: &str, name: &str) -> impl Iterator<Item = Self> {
        self.children().filter(move |child| child.is(namespace, name))
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        self.document.tree().children_iter(self.node).filter_map(move |node| self.at(node))
    }

    /// All the elements inside this one, in document order.
    pub fn descendants(self) -> impl Iterator<Item = Self> {
        let nodes = self.document.tree().descendants(self.node);
        nodes.into_iter().filter_map(move |node| self.at(node))
    }

    /// This element, its parent, and so on up to the root.
    pub fn lineage(self) -> impl Iterator<Item = Self> {
        iter::successors(Some(self), move |below| {
            self.at(self.document.tree().parent(below.node)?)
        })
    }

    /// Copies the element's source text with the namespaces that it inherits, as a document in
    /// which its signature is still valid.
    pub fn standalone(self) -> String {
        let range = self.document.tree().node_range(self.node).unwrap_or_default();
        let source = self.document.text().get(range).unwrap_or_default();
        let name_end = source.find([' ', '\t', '\r', '\n', '/', '>']).unwrap_or_default();
        let (name, rest) = source.split_at_checked(name_end).unwrap_or_default();
        let mut inherited = self.namespaces();
        for (prefix, _) in self.declarations() {
            inherited.remove(prefix);
        }
        format!("{name}{}{rest}", declare(inherited))
    }

    /// A document whose root holds `content`, with the namespaces in scope at this element.
    pub fn enclose(self, content: &str) -> String {
        format!("<context{}>{content}</context>", declare(self.namespaces()))
    }

    /// Its place in [`Document::tree`].
    pub fn node(self) -> NodeId {
        self.node
    }

    fn namespaces(self) -> BTreeMap<&'d str, &'d str> {
        let mut in_scope = BTreeMap::new();
        for (prefix, name) in self.lineage().flat_map(Self::declarations) {
            in_scope.entry(prefix).or_insert(name);
        }
        in_scope
    }

    fn declarations(self) -> impl Iterator<Item = (&'d str, &'d str)> {
        let declared = self.data().into_iter().flat_map(|data| &data.namespace_declarations);
        declared.map(|(prefix, name)| (&**prefix, &**name))
    }

    fn at(self, node: NodeId) -> Option<Self> {
        self.document.tree().element(node).map(|_| Self { node, ..self })
    }

    fn data(self) -> Option<&'d uppsala::Element<'static>> {
        self.document.tree().element(self.node)
    }
}

fn declare(namespaces: BTreeMap<&str, &str>) -> String {
    let declaration = |(prefix, name)| match prefix {
        "" => attribute("xmlns", Some(name)).to_string(),
        _ => attribute(&format!("xmlns:{prefix}"), Some(name)).to_string(),
    };
    namespaces.into_iter().map(declaration).collect()
}
