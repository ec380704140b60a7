//! HTML, parsed as browsers parse it, into the tree that XML is read into.

#[cfg(feature = "html")]
mod dom;
#[cfg(feature = "html")]
mod names;
mod pages;
#[cfg(feature = "html")]
mod parse;
#[cfg(feature = "html")]
mod tree;

pub use self::pages::Pages;
#[cfg(feature = "html")]
pub use self::parse::read;

#[cfg(not(feature = "html"))]
pub fn read(
    _: &super::resolver::Resolver,
    location: &super::resolver::Location,
    _: Option<&str>,
) -> crate::error::Result<crate::model::Node> {
    Err(super::resolver::unreadable(location, "this build lacks the feature `html`"))
}
