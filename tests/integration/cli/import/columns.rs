//! Which column fills which field.

use serde_json::json;

use super::{
    BRAINTREE_HEADER, IBAN, ZOES_NUMBER, all_stored, assert_starts, counts, dry_run, export,
    import, refusals, stored, summary, zoes_visa,
};
use crate::support::*;

#[test]
fn map_and_set_reach_any_type_and_field() {
    let node = Node::embedded();
    let mut import = node.cli_command(&["import", &export("accounts.csv")]);
    import.args(["--set", "tags=migrated", "--set", "collection=people,containers=/bank/eu/"]);
    import.env(
        "TOKENVAULT_MAP",
        "token_id=ref,data.account_holder=Holder,data.routing_number=Routing,\
         data.account_number=Account,metadata.plan=Plan,tags=Labels,occurred_at=Opened",
    );
    assert_eq!(run(&mut import, "").stderr, "note: these columns are not imported: remarks\n");
    let data = json!({"account_holder": "Zoë O’Neil", "routing_number": "021000322",
                      "account_number": "000123456789"});
    assert_eq!(stored(&node, "acct_1"), json!(["bank", data, null, {"plan": "gold"}]));
    let token = node.admin.token("acct_1");
    assert_eq!(
        json!([token["tags"], token["collection"], token["containers"], token["created_at"]]),
        json!([["payroll", "eu", "migrated"], "people", ["/bank/eu/"], "2021-03-01T00:00:00Z"])
    );

    let staff =
        "Name;Kind;Number\nAnn;Social Security Number;012 34 5678\nBo;token;007\nCy;token;007\n";
    let args = ["import", "-", "--map", "type=Kind", "--map", "data=Number"];
    assert_eq!(counts(&node.cli(&args, staff).ok()), summary(3, 0, 0, 0));
    let newest = node.admin.find("").into_iter().take(3);
    let data: Vec<_> = newest.map(|id| node.admin.token(&id)["data"].clone()).collect();
    assert_eq!(data, ["007", "007", "012-34-5678"]);
}

#[test]
fn security_codes_and_other_secrets_do_not_become_metadata() {
    let node = Node::embedded();
    let file = format!(
        "{BRAINTREE_HEADER},credit_card.cvv,Security Code,CID,cvc_check,IBAN,phone\n\
         c,t,{VISA},052031,123,123,1234,pass,DE02120300000000202051,555\n"
    );
    assert_eq!(
        node.cli(&["import", "-", "--omit", "phone"], &file).stderr,
        "note: these columns are not imported: credit_card_cvv, security_code, iban\n\
         note: these columns are not imported: cid\n"
    );
    assert_eq!(node.admin.token("t")["metadata"], json!({"cvc_check": "pass"}));

    let card =
        json!({"id": "j", "number": VISA, "cvc": "123", "metadata": {"CVV2": 123, "Ref": 1}});
    node.cli(&["import", "-"], json!({"customers": [{"cards": [card]}]}).to_string()).ok();
    assert_eq!(node.admin.token("j")["metadata"], json!({"Ref": "1"}));
    for map in ["data.cvc=CID", "metadata.code=Security Code"] {
        dry_run(&["--map", map], &file).fails_with("a security code is never imported");
    }
}

#[test]
fn documents_tax_ids_and_birth_dates_are_left_out_and_the_summary_names_what_is_not() {
    let node = Node::embedded();
    let file = format!(
        "{BRAINTREE_HEADER},metadata.passport,DriversLicense,Tax ID,dob,tax_exempt,PlanName,\
         Plan Name,unused\nc,t,{VISA},052031,P7654321,D55,12-3456789,1990-01-31,no,a,b,\n"
    );
    let outcome = import(&node, &[], &file);
    assert_eq!(
        outcome.stderr,
        "note: these columns are not imported: metadata_passport, driverslicense, tax_id, dob\n"
    );
    let unmasked = "columns in unmasked metadata: Plan Name, PlanName, tax_exempt\n";
    assert_eq!(outcome.ok(), summary(1, 0, 0, 0) + unmasked);
    assert_eq!(
        node.admin.token("t")["metadata"],
        json!({"tax_exempt": "no", "planname": "a", "plan_name": "b"})
    );

    let chosen = import(&node, &["--map=metadata.born=dob", "--json"], file.replace(",t,", ",u,"));
    assert_eq!(chosen.json()["unmasked_metadata"][2], "dob");
    assert_eq!(node.admin.token("u")["metadata"]["born"], "1990-01-31");
}

#[test]
fn map_joins_columns() {
    let node = Node::embedded();
    let file = format!(
        "Card,M,Y,First,Last,A+B,CVV\n{ZOES_NUMBER},5.0,31,Zoë,O’Neil,x,1\n{ZOES_NUMBER},,2031,Bo,,y,2\n"
    );
    let map = "--map=data.number=Card,data.expiry=M+Y,data.cardholder_name=First + Last,tags=A+B";
    let outcome = import(&node, &[map], &file);
    assert!(refusals(&outcome)[0].starts_with("line 3: token.data.expiry: must be a month and a"));
    assert_eq!(all_stored(&node), [json!(["card", zoes_visa(), null, {}])]);
    assert_eq!(node.admin.find("tag:x").len(), 1);
    dry_run(&["--map=data=Card+Last"], &file).fails_with("line 3: token.data: is joined from");
    dry_run(&["--map=data=Card+Middle"], &file).fails_with("missing: Middle.");
    dry_run(&["--map=data=Card+CVV"], &file).fails_with("a security code is never imported");
}

#[test]
fn emails_phone_numbers_and_ibans_are_one_token_in_any_spelling() {
    let node = Node::embedded();
    let file = format!(
        "Kind,Value,Note\nemail,Zoe@example.com,\nphone,'+1 (415) 555-0100,\nphone_number,0014155550100,\n\
         IBAN,de02 1203 0000 0000 2020 51,\niban,{IBAN},\nphone,1.41556E+10,\n\
         email,bo@example.com,BO@example.com\niban,DE03120300000000202051,\n"
    );
    let outcome = import(&node, &["--map=type=Kind,data=Value,metadata.note=Note"], file);
    assert_eq!(counts(&outcome.stdout), summary(3, 2, 0, 3));
    let causes = [
        "line 7: token.data: a spreadsheet",
        "line 8: token.metadata: holds the token's own secret",
        "line 9: token.data: fails",
    ];
    assert_starts(&refusals(&outcome), &causes);
    let wanted = [("email", "Zoe@example.com"), ("phone_number", "+14155550100"), ("iban", IBAN)];
    assert_eq!(all_stored(&node), wanted.map(|(kind, data)| json!([kind, data, null, {}])));
}
