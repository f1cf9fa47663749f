//! Keeps bulk work from holding up searches.

/// Call this every fraction of a millisecond. A search that wakes while all cores are busy would
/// otherwise wait for a whole time slice, which is many times its own length.
pub fn give_way() {
    std::thread::yield_now();
}
