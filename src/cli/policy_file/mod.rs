//! Writes and edits policy files for the commands. A change that would not load is not made.

mod disk;
mod editor;
mod existing;
mod new;
#[cfg(test)]
mod tests;
mod text;

pub use self::{
    disk::{lock, replace},
    editor::{Editor, Selector},
    existing::PolicyFile,
    new::NewPolicy,
    text::{Text, pagm, slug},
};
