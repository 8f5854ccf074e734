//! Listeners, routes and pages.

pub mod pages;
