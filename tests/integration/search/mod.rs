//! Searches, through the native route and Basis Theory's.

mod paging;
mod queries;
