//! Holds the source to the tour in docs/architecture.md.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use crate::support::{ROOT, files_holding};

#[test]
fn a_folder_uses_only_those_below_it() {
    let rows = rows_of_the_tour();
    let row_of = |folder: &str| rows.iter().position(|row| row.iter().any(|name| name == folder));
    let (src, mut seen) = (Path::new(ROOT).join("src"), BTreeSet::new());
    let every_file = files_holding(&src, b"").into_iter();
    for file in every_file.filter(|file| file.extension().is_some_and(|end| end == "rs")) {
        let first = file.strip_prefix(&src).unwrap().iter().next().unwrap();
        let folder = first.to_str().unwrap().trim_end_matches(".rs");
        if ["lib", "main", "schemas", "testing"].contains(&folder) {
            continue;
        }
        let own = row_of(folder).unwrap_or_else(|| panic!("the tour lacks {folder}"));
        for path in fs::read_to_string(&file).unwrap().split("crate::").skip(1) {
            let used = path.split(|c: char| !c.is_alphanumeric()).next().unwrap();
            let is_allowed = [folder, "schemas", "testing"].contains(&used)
                || row_of(used).is_some_and(|row| row > own);
            assert!(is_allowed, "{} uses {used}", file.display());
        }
        seen.insert(folder.to_owned());
    }
    assert_eq!(seen, rows.into_iter().flatten().collect());
}

/// A feature or a vendor stands by itself, unless it is listed here.
#[test]
fn features_and_vendors_use_no_neighbour() {
    let allowed = [("admin", "changes")];
    for layer in ["features", "vendors"] {
        let folder = Path::new(ROOT).join("src").join(layer);
        let entries = fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
        let parts: Vec<_> = entries.filter(|path| path.is_dir()).collect();
        let name = |path: &Path| path.file_name().unwrap().to_str().unwrap().to_owned();
        for (own, other) in itertools::iproduct!(&parts, &parts).filter(|(a, b)| a != b) {
            let mut users = files_holding(own, format!("{layer}::{}", name(other)).as_bytes());
            let root = fs::read_to_string(own.join("mod.rs")).unwrap();
            users.extend(root.contains(&format!("super::{}", name(other))).then(|| own.clone()));
            assert!(users.is_empty() || allowed.contains(&(&name(own), &name(other))), "{users:?}");
        }
    }
}

#[test]
fn only_the_core_adds_methods_to_its_types() {
    let src = Path::new(ROOT).join("src");
    for header in ["impl Vault ", "impl Edit<", "> Edit<", "impl Reader<", "> Shown<"] {
        let files = files_holding(&src, header.as_bytes());
        assert!(
            files.iter().all(|file| file.starts_with(src.join("vault"))),
            "{header}: {files:?}"
        );
    }
}

/// A handler gets tokens only as `Shown`, and writes only through an operation that checks its caller.
#[test]
fn no_handler_reaches_past_the_operations() {
    let src = Path::new(ROOT).join("src");
    let logic = ["vendors/piiano/store", "vendors/gateway/accounts"].map(|it| src.join(it));
    let inner = [
        ".snapshot",
        ".transaction.",
        ".writer",
        "follower.index",
        "follower.keys",
        "Shown::new",
        "Stored<",
        "stored_token(",
        "token_named(",
        "open_all",
    ];
    for (folder, name) in itertools::iproduct!(["api", "vendors"], inner) {
        let mut files = files_holding(&src.join(folder), name.as_bytes());
        files.retain(|file| {
            file.extension().unwrap() == "rs" && !logic.iter().any(|it| file.starts_with(it))
        });
        assert!(files.is_empty(), "{name}: {files:?}");
    }
}

/// The names in the first column of the first table, from the top.
fn rows_of_the_tour() -> Vec<Vec<String>> {
    let page = fs::read_to_string(Path::new(ROOT).join("docs/architecture.md")).unwrap();
    let is_row = |line: &&str| line.starts_with("| `");
    let rows = page.lines().skip_while(|line| !is_row(line)).take_while(is_row);
    let names = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect();
    rows.map(|row| names(row.split('|').nth(1).unwrap())).collect()
}
