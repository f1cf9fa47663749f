//! Who may see and do what.

mod applications;
mod containment;
mod logins;
mod matrix;
mod providers;
mod rules;
mod sessions;
mod tenants;
mod views;

use crate::support::*;

const READS: [&str; 2] = ["token:read", "token:search"];

fn path_of(application: &Http) -> String {
    format!("/applications/{}", application.get("/applications/key").ok()["id"].as_str().unwrap())
}
