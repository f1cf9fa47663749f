//! Searches, through the native route and Basis Theory's.

mod index_rights;
mod indexes;
mod paging;
mod queries;
mod sorts;
mod spellings;
mod types;
