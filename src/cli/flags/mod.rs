//! A node's flags, a group to each file, with what each group opens or starts.

mod cursor_file;
mod destinations;
pub mod key_file;
mod limits;
mod listen;
mod logging;
mod master_key;
mod nats;
mod storage;
mod vendors;

pub use cursor_file::CursorFile;
pub use destinations::Destinations;
pub use limits::Limits;
pub use listen::Listen;
pub use logging::Logging;
pub use storage::Storage;
pub use vendors::Vendors;
