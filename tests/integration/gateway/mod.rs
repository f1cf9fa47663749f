//! The Mastercard Gateway's token API.

mod certificates;
mod errors;
mod paging;
mod records;
mod repositories;
mod search;
mod sessions;

use serde_json::{Value, json};

use crate::support::gateway::*;
use crate::support::*;
