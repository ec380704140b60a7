//! What the command line and the server need of the engine beyond the public API. They import nothing else of it.
//!
//! | To | Use |
//! |---|---|
//! | compile in steps, and rewrite by an alignment | [`Draft`], [`Alignment`] |
//! | find the static errors in a file | [`check`] |
//! | learn what a script gives, and how it will run | [`Script::result_kind`], [`Script::explain`] |
//! | run a script while another thread watches | [`Run`], [`Event`] |
//! | write a file that appears only when it is complete | [`Destination`] |
//! | run what strangers send | [`hosting`] |
//!
//! No plan, source or evaluator crosses this boundary.
//!
//! [`Script::result_kind`]: super::Script::result_kind
//! [`Script::explain`]: super::Script::explain

mod check;
mod draft;
#[cfg(feature = "server")]
pub mod hosting;
mod inspect;
mod options;
mod run;

pub use self::check::check;
pub use self::draft::{Alignment, Draft};
pub use self::inspect::{ResultKind, Serialization};
pub use self::options::Addresses;
pub use self::run::{Event, Reject, Run};
pub use crate::host::process_memory;
pub use crate::model::named::Named;
pub use crate::output::{Destination, RequestedFormat, remove_unfinished_files, unwritable};
pub use crate::run::Counts;
pub use crate::sources::database::TableFilter;
