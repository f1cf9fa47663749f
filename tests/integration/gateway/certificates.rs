//! Merchants' certificates, and the masking that depends on them.

use super::*;

impl Secured {
    fn certified(&self, name: &str) -> Http {
        self.client(Some(self.authority.issue(&subject(name, None))))
    }

    /// A new merchant's clients: by password, by certificate, and by both at once.
    fn merchant(&self, name: &str, transform: &str, masking: &str, unmasks: bool) -> [Http; 3] {
        let rights = [&TOKEN_RIGHTS[..], if unmasks { &["token:unmask"] } else { &[] }].concat();
        let rule = rule(1, "/", transform, &rights);
        let fields = json!({"name": name, "rules": [rule], "card_masking": masking});
        let (application, certified) = (self.node.admin.application(fields), self.certified(name));
        let both = signed_in(&certified.key(application.api_key()), name);
        [signed_in(&application, name), as_merchant(&certified, name), both]
    }
}

/// What retrieve, search and update show of a token, which must be the same.
#[track_caller]
fn shown(merchant: &Http, id: &str, sensitive_data: Option<&str>) -> Value {
    let asked = format!("responseControls.sensitiveData={}", sensitive_data.unwrap_or_default());
    let retrieved = merchant.get(&format!("/token/{id}?{asked}")).ok();
    let found = merchant.get(&format!("{}&{asked}", search_path("EQ", "token", id))).ok();
    let controls = json!({"responseControls": {"sensitiveData": sensitive_data}});
    let saved = merchant.put(&format!("/token/{id}"), controls).ok();
    assert_eq!([provided(&found["page"]["token"][0]), provided(&saved)], [provided(&retrieved); 2]);
    provided(&retrieved).clone()
}

#[test]
fn a_certificate_signs_in_only_the_merchant_that_it_names() {
    let secured = Secured::start();
    let (admin, authority) = (&secured.node.admin, &secured.authority);
    let id = save(&merchant(admin, "shop"), card_body(VISA));
    merchant(admin, "rival");
    let other_id = save(&merchant(&admin.tenant("other", json!({})), "shop"), card_body(VISA));
    let issue = |name, tenant| Some(authority.issue(&subject(name, tenant)));
    let valid_during = |from, until| {
        let mut params = subject("shop", None);
        [params.not_before, params.not_after] =
            [from, until].map(|year| rcgen::date_time_ymd(year, 1, 1));
        Some(authority.issue(&params))
    };
    let (rejected, unknown) = (Err((403, "REQUEST_REJECTED")), Err((401, "INVALID_REQUEST")));
    let path = search_path("EQ", NUMBER, VISA);
    for (case, identity, wanted) in [
        ("valid", issue("shop", None), Ok(&id)),
        ("its tenant named", issue("shop", Some("default")), Ok(&id)),
        ("another tenant's", issue("shop", Some("other")), Ok(&other_id)),
        ("an unknown tenant's", issue("shop", Some("nobody")), unknown),
        ("another merchant's", issue("rival", None), unknown),
        ("none", None, unknown),
        ("expired", valid_during(2000, 2001), rejected),
        ("not yet valid", valid_during(3000, 3001), rejected),
        ("another authority's", Some(Authority::new().issue(&subject("shop", None))), rejected),
    ] {
        let reply = as_merchant(&secured.client(identity), "shop").get(&path);
        let outcome = match reply.json["error"]["cause"].as_str() {
            Some(cause) => Err((reply.status, cause)),
            None => Ok(ids(&reply.json)),
        };
        assert_eq!(outcome, wanted.map(|id| vec![id.clone()]), "{case}");
    }

    let certified = secured.certified("shop");
    certified.get(&format!("/vault/v1/tokens/{id}")).expect(401);
    signed_in(&certified.key("wrong"), "shop").get(&path).expect(401);
    // A name that two applications have is no one's.
    merchant(admin, "shop");
    as_merchant(&certified, "shop").get(&path).expect(401);
}

#[test]
fn only_a_certificate_lifts_a_cards_masking() {
    let secured = Secured::start();
    let shop = merchant(&secured.node.admin, "shop");
    let (card, ach) = (save(&shop, card_body(VISA)), save(&shop, ach_body("123123123")));
    let (six_four, last_four) = (Some("450875xxxxxx1019"), Some("xxxxxxxxxxxx1019"));
    for (name, transform, setting, by_password, by_certificate) in [
        ("a", "reveal", "none", six_four, Some(VISA)),
        ("b", "reveal", "6.4", six_four, six_four),
        ("c", "reveal", "0.4", last_four, last_four),
        ("d", "mask", "none", six_four, six_four),
        ("e", "redact", "none", None, None),
    ] {
        let clients = secured.merchant(name, transform, setting, true);
        for (client, wanted) in clients.iter().zip([by_password, by_certificate, by_password]) {
            for asked in [None, Some("UNMASK")] {
                let number = &shown(client, &card, asked)["card"]["number"];
                assert_eq!(number.as_str(), wanted, "{name}");
            }
            let account = &shown(client, &ach, Some("UNMASK"))["ach"]["bankAccountNumber"];
            assert_eq!(account.as_str(), wanted.and(Some("xxxxxxxxxxxx3456")), "{name}");
        }
    }
}

#[test]
fn a_gift_card_needs_the_permission_a_certificate_and_unmask() {
    let secured = Secured::start();
    let gift = save(&merchant(&secured.node.admin, "shop"), gift_body(GIFT));
    let [password, certificate, both] = secured.merchant("permitted", "reveal", "6.4", true);
    let [_, unpermitted, _] = secured.merchant("unpermitted", "reveal", "none", false);
    let [_, masking, _] = secured.merchant("masking", "mask", "none", true);
    let masked = ["603600xxxxxx2222", "xxxx"];
    for (client, asked, wanted) in [
        (&certificate, Some("UNMASK"), [GIFT, "4321"]),
        (&certificate, Some("unmask"), masked),
        (&certificate, None, masked),
        (&password, Some("UNMASK"), masked),
        (&both, Some("UNMASK"), masked),
        (&unpermitted, Some("UNMASK"), masked),
        (&masking, Some("UNMASK"), masked),
    ] {
        let card = &shown(client, &gift, asked)["giftCard"];
        assert_eq!([&card["number"], &card["pin"]], wanted, "{} {asked:?}", client.url);
    }
}
