//! Which column fills which field.

use serde_json::json;

use super::{BRAINTREE_HEADER, dry_run, export, stored, summary};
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
    assert_eq!(node.cli(&args, staff).ok(), summary(3, 0, 0, 0));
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
        "note: these columns are not imported: credit_card_cvv, security_code, iban\n"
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
