//! .xlsx files.

use std::io::{Cursor, Write};

use serde_json::json;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::{
    ADYEN_HEADER, ZOES_NUMBER, all_stored, assert_starts, counts, dry_run, export_text, import,
    refusals, summary,
};
use crate::support::*;

const RELATIONS: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
/// Style 1 is a date, and style 2 shows nine digits.
const STYLES: &str = r#"<styleSheet><numFmts><numFmt numFmtId="164" formatCode="000000000"/>
    </numFmts><cellXfs><xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="164"/></cellXfs>
    </styleSheet>"#;

fn archive(parts: &[(String, String)]) -> Vec<u8> {
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

/// Of each sheet's rows as XML.
fn workbook(sheets: &[String]) -> Vec<u8> {
    let relation = |id: &str, kind: &str, target: &str| {
        format!(r#"<Relationship Id="{id}" Type="{RELATIONS}/{kind}" Target="{target}"/>"#)
    };
    let (mut parts, mut listed, mut related) = (Vec::new(), String::new(), String::new());
    for (n, rows) in sheets.iter().enumerate() {
        let path = format!("worksheets/sheet{n}.xml");
        listed += &format!(r#"<sheet name="S{n}" sheetId="{n}" r:id="r{n}"/>"#);
        related += &relation(&format!("r{n}"), "worksheet", &path);
        parts.push((
            format!("xl/{path}"),
            format!("<worksheet><sheetData>{rows}</sheetData></worksheet>"),
        ));
    }
    let root = relation("r", "officeDocument", "xl/workbook.xml");
    let book = format!(r#"<workbook xmlns:r="{RELATIONS}"><sheets>{listed}</sheets></workbook>"#);
    let fixed = [
        ("_rels/.rels", format!("<Relationships>{root}</Relationships>")),
        ("xl/_rels/workbook.xml.rels", format!("<Relationships>{related}</Relationships>")),
        ("xl/workbook.xml", book),
        ("xl/styles.xml", STYLES.to_owned()),
    ];
    parts.extend(fixed.map(|(name, content)| (name.to_owned(), content)));
    archive(&parts)
}

/// Of cells with commas between them, each of which is text or a cell's XML.
fn row(cells: &str) -> String {
    let cell = |cell: &str| match cell.starts_with('<') {
        true => cell.to_owned(),
        false => format!(r#"<c t="inlineStr"><is><t xml:space="preserve">{cell}</t></is></c>"#),
    };
    format!("<row>{}</row>", cells.split(',').map(cell).collect::<String>())
}

fn number(style: u8, value: &str) -> String {
    format!(r#"<c s="{style}"><v>{value}</v></c>"#)
}

#[test]
fn every_sheet_is_read_and_gives_the_tokens_of_its_csv() {
    let node = Node::embedded();
    import(&node, &[], export_text("adyen.csv")).ok();
    import(&node, &[], export_text("stripe-ach.csv")).ok();
    let cards = [
        row("Cards"),
        row(ADYEN_HEADER),
        row(&format!(
            "0001,{},{},{},Zoë O’Neil",
            number(0, ZOES_NUMBER),
            number(0, "5"),
            number(0, "2031")
        )),
        row(",,"),
    ];
    let ach = export_text("stripe-ach.csv").replace("021000322", &number(2, "21000322"));
    let sheets = [row("Read me"), cards.concat(), ach.lines().map(row).collect()];
    let outcome = import(&node, &[], workbook(&sheets));
    assert_eq!(
        outcome.stderr,
        "note: sheet 1 has no header that fits, so it is not imported\nnote: these columns are not imported: email\n"
    );
    assert_eq!(counts(&outcome.ok()), summary(0, 2, 1, 0));

    let banks = row("Routing,Account") + &row("021000322,0042");
    let headless = workbook(&[cards.concat(), row(&format!("0002,{MASTERCARD}")), banks]);
    let outcome = dry_run(&[], headless);
    let refused: Vec<_> =
        refusals(&outcome).into_iter().filter(|line| line.starts_with("line")).collect();
    assert_starts(&refused, &["line 1, sheet 2: holds a card", "line 2, sheet 3: holds a card"]);
}

#[test]
fn damaged_cells_cost_their_row() {
    let node = Node::embedded();
    let rows = [
        "Card,Expires".to_owned(),
        // This one passes the Luhn check.
        number(0, "4000000000000010"),
        number(0, "6.2000000000000005E+18"),
        "4.012E+15".to_owned(),
        r#"<c t="e"><v>#REF!</v></c>"#.to_owned(),
        "<c><f>Z1</f></c>".to_owned(),
        // The first of May 2031.
        format!("{},{}", number(0, "378282246310005"), number(1, "47969")),
    ];
    let file = workbook(&[rows.map(|cells| row(&cells)).concat()]);
    let outcome = import(&node, &["--map=data.number=Card,data.expiry=Expires"], file);
    let causes = [
        "line 2: token.data.number: a spreadsheet has stored it as a number",
        "line 3: token.data.number: a spreadsheet has stored it as a number",
        "line 4: token.data.number: a spreadsheet has rounded it",
        "line 5: token.data.number: is a spreadsheet's error",
        "line 6: token.data.number: is a formula whose result was not saved",
    ];
    assert_starts(&refusals(&outcome), &causes);
    let data = json!({"number": "378282246310005", "expiration_month": 5, "expiration_year": 2031});
    assert_eq!(all_stored(&node), [json!(["card", data, null, {}])]);
}

#[test]
fn a_sparse_sheet_is_read_and_a_bomb_or_a_damaged_file_is_refused() {
    let far = r#"<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>"#;
    let sparse = workbook(&[row("key") + &row("a") + far]);
    let outcome = dry_run(&["--map=data=key"], &sparse);
    assert_starts(&refusals(&outcome), &["line 1048576: has 16384 cells and the header has 1"]);
    assert!(outcome.stdout.starts_with("1 valid"));

    let backwards = r#"<row r="3"><c r="B3"><v>1</v></c><c r="A3"><v>2</v></c></row>"#;
    let padding = format!("<x/>{}", " ".repeat(1 << 19)).repeat(40);
    for (file, cause) in [
        (workbook(&[row("key") + &padding]), "unpacks to more than can be read safely"),
        (workbook(&[row("key") + backwards]), "the workbook is damaged"),
        (workbook(&[row("key") + &row(&format!(r#"<c t="{VISA}"><v>1</v></c>"#))]), "is damaged"),
        (sparse[..sparse.len() / 2].to_vec(), "the workbook is damaged"),
        (archive(&[("cards.csv".into(), "key\na\n".into())]), "a zip archive but not .xlsx"),
        (workbook(&[row("other")]), "missing: key"),
    ] {
        let outcome = dry_run(&["--map=data=key"], file);
        assert!(!outcome.stderr.contains(VISA), "{outcome:?}");
        outcome.fails_with(cause);
    }
}
